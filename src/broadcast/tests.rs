use super::client::Client;
use super::prefetch::Pt;
use super::{Disk, Error, Schedule, Simulation, Strategy};
use crate::trace::{Random, Workload};

fn schedule(disks: &[(u32, u32)]) -> Schedule {
    let disks: Vec<_> = disks.iter().map(|&(items, times)| Disk::new(items, times)).collect();
    Schedule::new(&disks).unwrap()
}

fn requests(workload: Workload, count: usize) -> Vec<u32> {
    workload.keys(1).take(count).map(|key| key as u32).collect()
}

#[test]
fn each_cycle_carries_one_chunk_of_every_disk() {
    let slots: Vec<_> = schedule(&[(1, 4), (2, 2), (8, 1)]).slots().flatten().collect();
    assert_eq!(slots, [0, 1, 3, 4, 0, 2, 5, 6, 0, 1, 7, 8, 0, 2, 9, 10]);
    let slots: Vec<_> = schedule(&[(1, 3), (2, 1)]).slots().collect();
    assert_eq!(slots, [Some(0), Some(1), Some(0), Some(2), Some(0), None]);
}

#[test]
fn every_item_has_its_turns_where_the_schedule_says() {
    let mut random = Random::new(2);
    for _ in 0..50 {
        let disks = [(); 3].map(|()| (1 + random.below(7) as u32, 1 + random.below(6) as u32));
        let schedule = schedule(&disks);
        let frequencies = disks.iter().flat_map(|&(items, times)| vec![times; items as usize]);
        for (item, frequency) in (0..).zip(frequencies) {
            let turns = schedule.slots().filter(|&slot| slot == Some(item)).count();
            assert_eq!(turns, frequency as usize);
            let from = random.below(1_000);
            let scanned = (from..).find(|&slot| schedule.item_at(slot) == Some(item));
            assert_eq!(Some(schedule.next_turn(item, from)), scanned);
        }
    }
}

#[test]
fn without_a_cache_a_request_waits_half_a_gap() {
    let (schedule, requests) = (schedule(&[(1, 3), (2, 1)]), [0, 1].repeat(5_000));
    for &strategy in Strategy::ALL {
        let outcome = Simulation::new(&schedule, &requests).think_time(3.0).run(strategy, 0);
        let outcome = outcome.unwrap();
        assert_eq!(outcome.hits(), 0);
        assert!((outcome.mean_wait() - (1.0 + 3.0) / 2.0).abs() < 0.05, "{strategy}");
    }
}

#[test]
fn with_room_for_everything_an_item_misses_at_most_once() {
    let (schedule, requests) = (schedule(&[(3, 2), (7, 1)]), requests(Workload::uniform(10), 500));
    for &strategy in Strategy::ALL {
        let misses =
            Simulation::new(&schedule, &requests).run(strategy, u64::MAX).unwrap().misses();
        assert!(if strategy.prefetches() { misses < 10 } else { misses == 10 }, "{strategy}");
    }
}

#[test]
fn knowing_costs_and_prefetching_each_shorten_the_wait() {
    let schedule = schedule(&[(20, 6), (60, 2), (120, 1)]);
    let requests = requests(Workload::zipf(200, 0.95), 5_000);
    let simulation = Simulation::new(&schedule, &requests);
    for (better, worse, capacity) in [
        (Strategy::Mpa, Strategy::Lru, 40),
        (Strategy::Lix, Strategy::Lru, 10),
        (Strategy::Pix, Strategy::Mpa, 40),
        (Strategy::Pt, Strategy::Pix, 40),
        (Strategy::TagTeam, Strategy::Pix, 40),
    ] {
        let wait = |strategy| simulation.run(strategy, capacity).unwrap().mean_wait();
        assert!(wait(better) < wait(worse), "{better} {} {worse} {}", wait(better), wait(worse));
    }
}

#[test]
fn pt_swaps_exactly_when_the_passing_item_beats_the_lowest() {
    let schedule = schedule(&[(4, 3), (17, 1)]);
    let mut random = Random::new(3);
    let counts: Vec<u64> = (0..21).map(|_| random.below(30)).collect();
    let mut pt = Pt::new(6, &schedule, &counts);
    for slot in 0..2_000 {
        pt.remove(random.below(200).min(20) as u32);
        let Some(item) = schedule.item_at(slot) else { continue };
        let value = |item: u32| counts[item as usize] * (schedule.next_turn(item, slot + 1) - slot);
        let values = |pt: &mut Pt<'_>| {
            let mut values: Vec<_> = (0..21).filter(|&item| pt.request(item)).map(value).collect();
            values.sort_by(|a, b| b.cmp(a));
            values
        };
        let mut expected = values(&mut pt);
        if !pt.request(item) && value(item) > 0 {
            expected.push(value(item));
            expected.sort_by(|a, b| b.cmp(a));
            expected.truncate(6);
        }
        pt.passing(item, slot);
        assert_eq!(values(&mut pt), expected);
    }
}

#[test]
fn rarer_reports_let_more_stale_hits_through() {
    let (schedule, requests) = (schedule(&[(50, 1)]), requests(Workload::zipf(50, 1.0), 4_000));
    let simulation = Simulation::new(&schedule, &requests);
    for &strategy in Strategy::ALL {
        let run = |simulation: Simulation<'_>| simulation.run(strategy, 20).unwrap();
        let calm = run(simulation.clone());
        let prompt = run(simulation.clone().updates(10.0).report_every(1));
        let late = run(simulation.clone().updates(10.0).report_every(500));
        assert_eq!((calm.stale_hits(), calm.invalidations()), (0, 0));
        assert!(prompt.invalidations() > 0 && prompt.mean_wait() > calm.mean_wait(), "{strategy}");
        assert!(late.stale_hits() > 10 * prompt.stale_hits(), "{strategy}");
    }
}

#[test]
fn a_missed_report_empties_the_cache() {
    let (schedule, requests) = (schedule(&[(10, 1)]), [3; 1_000]);
    let simulation = Simulation::new(&schedule, &requests).report_every(100).report_loss(0.5);
    let outcome = simulation.run(Strategy::Lru, 10).unwrap();
    assert!(outcome.missed_reports() > 0);
    assert_eq!(outcome.misses(), 1 + outcome.missed_reports());
}

#[test]
fn what_cannot_run_is_refused() {
    assert_eq!(Schedule::new(&[]), Err(Error::EmptyDisk));
    assert_eq!(Schedule::new(&[Disk::new(1, 0)]), Err(Error::EmptyDisk));
    for huge in [Disk::new(u32::MAX, 1), Disk::new(1, u32::MAX), Disk::new(9_999, 9_999)] {
        assert_eq!(Schedule::new(&[huge, Disk::new(1, 1)]), Err(Error::PeriodTooLong));
    }
    let schedule = schedule(&[(2, 1)]);
    let refusal = |simulation: Simulation<'_>| simulation.run(Strategy::Pt, 1).unwrap_err();
    let valid = Simulation::new(&schedule, &[0, 1]);
    assert_eq!(refusal(Simulation::new(&schedule, &[2])), Error::UnknownItem(2));
    assert_eq!(refusal(valid.clone().updates(1e300)), Error::RunTooLong);
    assert!(matches!(refusal(valid.clone().think_time(f64::NAN)), Error::Setting(_)));
    assert!(matches!(refusal(valid.clone().report_every(0)), Error::Setting(_)));
    assert!(matches!(refusal(valid.report_loss(1.5)), Error::Setting(_)));
}
