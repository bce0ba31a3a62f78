//! Checks that an idle cache's parts agree, for tests and the fuzzer.

use super::Store;
use crate::clock::NEVER;
use crate::policy::Eviction;

impl<K, V> Store<K, V> {
    pub(crate) fn validate(&self) {
        let mut total = 0;
        for shard in 0..self.shards() {
            let mut locked = self.lock(shard);
            let mut linked = locked.writer.validate();
            linked.sort_unstable();
            let (policy, view) = locked.policy();
            let mut held = policy.validate(&view);
            held.sort_unstable();
            assert_eq!(held, linked, "the policy and the index disagree");

            let weight: u64 = linked.iter().map(|&slot| locked.weight_of(slot)).sum();
            assert_eq!(weight, locked.state().weight);
            total += weight;

            let wheel = locked.writer.state().wheel.as_ref();
            let timed = linked.iter().filter(|&&slot| locked.writer.headers().get(slot).is_timed());
            let deadlines =
                timed.map(|&slot| (slot, self.times[shard].check(slot, 0, NEVER).unwrap_or(0)));
            let (mortal, deadlines): (Vec<_>, Vec<_>) =
                deadlines.filter(|&(_, at)| at != NEVER).unzip();
            assert_eq!(wheel.map_or(Vec::new(), |wheel| wheel.scheduled()), mortal);
            assert!(deadlines.iter().all(|&at| at == 0 || self.agenda.earliest() <= at));
            assert!(locked.state().flights.is_empty(), "a flight outlived its leader");
        }
        assert_eq!(total, self.budget.used(), "credit was lost");
        assert!(total <= self.budget.limit());
    }
}
