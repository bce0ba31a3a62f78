//! What the numbers mean, in plain sentences.

use super::html::{count, percent, points};
use super::study::{Series, Study};

/// A difference in hit ratio under this is not worth a change.
const WORTHWHILE: f64 = 0.005;

/// The headline, as HTML.
pub(super) fn headline(study: &Study) -> String {
    let (subject, at) = (study.subject(), study.focus);
    let (name, size) = (&subject.name, study.size(at));
    let (ours, best) = (study.hit_ratio(subject, at), study.hit_ratio(&study.optimum, at));
    let ceiling = if study.avoidable(subject) == 0 {
        "No policy could do better.".into()
    } else if study.bounded {
        format!("No policy could exceed {}.", percent(best))
    } else {
        format!("The optimum hits {}.", percent(best))
    };
    format!("At {size}, {name} hits {} of requests. <br>{ceiling}", percent(ours))
}

/// The paragraphs under it, as HTML.
pub(super) fn paragraphs(study: &Study) -> Vec<String> {
    [Some(gap(study)), other_policy(study), Some(other_size(study))].into_iter().flatten().collect()
}

fn gap(study: &Study) -> String {
    let subject = study.subject();
    let (misses, avoidable) = (subject.misses[study.focus], study.avoidable(subject));
    if misses == 0 {
        return "<b>There is no gap.</b> Every request hits.".into();
    }
    if avoidable == 0 {
        return "<b>There is no gap.</b> A cache of this size that knew the future would miss just as often.".into();
    }
    let (at_most, up_to) = if study.bounded { ("at most ", "up to ") } else { ("", "") };
    format!(
        "<b>The gap is {at_most}{}.</b> A cache of this size that knew the future would avoid \
         {up_to}{} of the {} misses ({}).",
        points(avoidable as f64 / study.requests as f64),
        count(avoidable),
        count(misses),
        percent(avoidable as f64 / misses as f64),
    )
}

fn other_policy(study: &Study) -> Option<String> {
    let (subject, at) = (study.subject(), study.focus);
    let rival = study.policies[1..]
        .iter()
        .filter(|policy| policy.is_online)
        .min_by_key(|policy| policy.misses[at])?;
    let (name, ratio) = (&rival.name, study.hit_ratio(rival, at));
    let gain = ratio - study.hit_ratio(subject, at);
    Some(if gain >= WORTHWHILE {
        let fewer = percent(saving(subject.misses[at], rival.misses[at]));
        format!(
            "<b>Another policy would help.</b> Switching to {name} gives {}, with {fewer} fewer misses.",
            percent(ratio)
        )
    } else if gain > 0.0 {
        format!(
            "<b>Another policy would help little.</b> The best tried, {name}, gains {}.",
            points(gain)
        )
    } else {
        format!(
            "<b>No other policy tried does better.</b> The next best, {name}, hits {}.",
            percent(ratio)
        )
    })
}

fn other_size(study: &Study) -> String {
    let (subject, at) = (study.subject(), study.focus);
    let capacity = study.capacities[at];
    let ratio = |at| study.hit_ratio(subject, at);
    let find = |capacity| study.capacities.binary_search(&capacity).ok();
    let last = study.capacities.len() - 1;
    let enough = enough(study, subject);
    if enough <= at {
        let mut text = format!(
            "<b>More room would help little.</b> No size hits more than {}.",
            percent(ratio(last))
        );
        if enough < at {
            text += &format!(" {} would still hit {}.", study.size(enough), percent(ratio(enough)));
        }
        return text;
    }
    let mut text = "<b>More room would help.</b>".to_owned();
    if let Some(double) = find(capacity.saturating_mul(2)) {
        text += &format!(" Twice the size hits {}", percent(ratio(double)));
        let half =
            find(capacity / 2).map(|half| format!(", and half the size {}", percent(ratio(half))));
        text += &(half.unwrap_or_default() + ".");
    }
    if enough == last {
        return text + &format!(" Room for every key would give {}.", percent(ratio(last)));
    }
    text + &format!(
        " The gains end at about {}, with {}.",
        study.size(enough),
        percent(ratio(enough))
    )
}

/// The smallest capacity from which on all are as good as the largest, which holds every key.
fn enough(study: &Study, series: &Series) -> usize {
    let last = study.capacities.len() - 1;
    let short =
        |&at: &usize| study.hit_ratio(series, last) - study.hit_ratio(series, at) >= WORTHWHILE;
    (0..last).rfind(short).map_or(0, |at| at + 1)
}

fn saving(before: u64, after: u64) -> f64 {
    (before - after) as f64 / before as f64
}
