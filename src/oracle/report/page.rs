//! The page, section by section.

use std::fmt::{self, Display, Formatter};

use super::axis::Axis;
use super::chart::{Chart, Key, Line, Style};
use super::html::Text;
use super::study::{Series, Study};
use super::{Report, decisions, finding};
use crate::oracle::words::count;

/// The kinds of miss: a class in the style sheet, and a name.
const KINDS: [(&str, &str); 4] = [
    ("any-size", "Unavoidable at any size"),
    ("expired", "Expired"),
    ("this-size", "Unavoidable at this size"),
    ("fault", "The policy’s fault"),
];

/// Each kind with its figure, but not that of expiry where there is none.
fn kinds<T>(study: &Study, figures: [T; 4]) -> Vec<((&'static str, &'static str), T)> {
    let applies =
        |((class, _), _): &((&str, &str), T)| *class != "expired" || study.expiry_misses > 0;
    KINDS.into_iter().zip(figures).filter(applies).collect()
}

pub(super) fn write(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let study = &report.study;
    write!(
        f,
        r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="generator" content="farsight {}">
<title>{} · farsight report</title>
<style>
{}</style>
<main>
{}"#,
        env!("CARGO_PKG_VERSION"),
        Text(&report.title),
        include_str!("style.css"),
        include_str!("markers.svg"),
    )?;
    opening(f, report)?;
    decisions::statements(f, report)?;
    by_capacity(f, study)?;
    decisions::times_to_live(f, report)?;
    over_time(f, study)?;
    split(f, study)?;
    numbers(f, study)?;
    decisions::cache_to_build(f, report)?;
    f.write_str(
        "<footer>The optimum is Belady’s: it knows every future request, and evicts the entry that \
         is needed last. Like the live cache it admits every key; only a policy that may decline one can pass it. \
         The gap is its hit ratio minus a policy’s, in percentage points. Every \
         replay starts with an empty cache.</footer>\n</main>\n</html>\n",
    )
}

fn opening(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let study = &report.study;
    let counted =
        |number, noun| format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" });
    let (requests, keys) =
        (counted(study.requests, "request"), counted(study.distinct_keys, "key"));
    writeln!(
        f,
        r#"<p class="source"><bdi>{}</bdi> · {requests}, {keys}</p>"#,
        Text(&report.title)
    )?;
    writeln!(f, "<h1>{}</h1>", finding::headline(study))?;
    finding::paragraphs(report).iter().try_for_each(|text| writeln!(f, "<p>{text}</p>"))?;
    if !report.notes.is_empty() {
        f.write_str(r#"<ul class="notes">"#)?;
        report.notes.iter().try_for_each(|note| writeln!(f, "<li>{}</li>", Text(note)))?;
        f.write_str("</ul>\n")?;
    }
    Ok(())
}

pub(super) fn heading(f: &mut Formatter<'_>, title: &str, about: impl Display) -> fmt::Result {
    writeln!(f, "<h2>{title}</h2>\n<p class=\"about\">{about}</p>")
}

fn policies(study: &Study) -> impl Iterator<Item = (Style, &Series)> + Clone {
    study.policies.iter().enumerate().map(|(index, series)| (Style::Policy(index), series))
}

fn all_series(study: &Study) -> impl Iterator<Item = (Style, &Series)> + Clone {
    [(Style::Optimum, &study.optimum)].into_iter().chain(policies(study))
}

/// The lowest and the highest value on any line.
fn extent(lines: &[Line<'_>]) -> (f64, f64) {
    let values = lines.iter().flat_map(|line| &line.values);
    values.fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)))
}

pub(super) fn exact_percent(ratio: f64) -> String {
    format!("{:.2}%", ratio * 100.0)
}

fn exact_points(gap: f64) -> String {
    format!("{:.2}", gap * 100.0).replace('-', "−")
}

fn by_capacity(f: &mut Formatter<'_>, study: &Study) -> fmt::Result {
    let about = if study.bounded {
        "The exact optimum of this trace is out of reach, so the thick line is a proven bound. No policy reaches the shaded area above it."
    } else {
        "No policy reaches the shaded area above the optimum. Point at the chart, or tap it, for values."
    };
    heading(f, "Hit ratio against capacity", about)?;
    let all = 0..study.capacities.len();
    let lines: Vec<_> = all_series(study)
        .map(|(style, series)| {
            let values = all.clone().map(|at| study.hit_ratio(series, at)).collect();
            Line { name: &series.name, style, values }
        })
        .collect();
    let (low, high) = extent(&lines);
    Chart {
        x: Axis::capacity(study.capacities[0], study.capacities[all.end - 1], study.in_bytes),
        y: Axis::ratio(low, high, "%"),
        x_title: if study.in_bytes {
            "Capacity, log scale"
        } else {
            "Capacity in entries, log scale"
        },
        y_title: "Share of requests that hit",
        columns: all.map(|at| (study.capacities[at] as f64, study.size(at))).collect(),
        lines,
        show: exact_percent,
        focus: Some((study.focus, study.size(study.focus))),
    }
    .fmt(f)
}

fn stretch(study: &Study, period: usize) -> String {
    let requests = study.period(period);
    format!("{} to {}", count(requests.start + 1), count(requests.end))
}

fn over_time(f: &mut Formatter<'_>, study: &Study) -> fmt::Result {
    let all = 0..study.periods();
    let lines: Vec<_> = policies(study)
        .map(|(style, series)| {
            let values = all.clone().map(|period| study.gap_in(series, period)).collect();
            Line { name: &series.name, style, values }
        })
        .collect();
    let (low, high) = extent(&lines);
    let about = format!(
        "At {}, how far each policy falls short in each stretch of the trace. Lower is better.{}",
        study.size(study.focus),
        if low < 0.0 {
            " A line dips under zero where Belady’s rule gives up hits that the policy gets."
        } else {
            ""
        }
    );
    heading(f, "The gap over time", about)?;
    let column = |period| {
        let requests = study.period(period);
        ((requests.start + requests.end) as f64 / 2.0, stretch(study, period))
    };
    Chart {
        x: Axis::count(study.requests),
        y: Axis::ratio(low.min(0.0), high.max(0.0), ""),
        x_title: "Requests so far",
        y_title: if study.bounded { "Gap to Belady’s rule, in points" } else { "Gap in points" },
        columns: all.map(column).collect(),
        lines,
        show: exact_points,
        focus: None,
    }
    .fmt(f)
}

fn split(f: &mut Formatter<'_>, study: &Study) -> fmt::Result {
    let about = format!(
        "At {}. No cache avoids the first kind, such as a key’s first request. {} \
         a larger cache, and the last a better policy.{}",
        study.size(study.focus),
        if study.expiry_misses > 0 {
            "The second needs a longer time to live, the third"
        } else {
            "The second needs"
        },
        if study.bounded {
            " The split rests on a bound, so the last kind may be overstated."
        } else {
            ""
        }
    );
    heading(f, "Where the misses come from", about)?;
    f.write_str(r#"<figure><ul class="legend">"#)?;
    for ((class, name), ()) in kinds(study, [(); 4]) {
        write!(f, r#"<li><span class="swatch {class}"></span>{name}</li>"#)?;
    }
    f.write_str(r#"</ul><div class="split">"#)?;
    let most = all_series(study).map(|(_, series)| series.misses[study.focus]).fold(1, u64::max);
    for (_, series) in all_series(study) {
        let parts = kinds(study, study.split(series));
        write!(
            f,
            r#"<span>{}</span><div class="bar" tabindex="-1" aria-hidden="true">"#,
            series.name
        )?;
        for ((class, _), misses) in parts.clone() {
            write!(
                f,
                r#"<div class="{class}" style="width:{:.2}%"></div>"#,
                100.0 * misses as f64 / most as f64
            )?;
        }
        write!(f, r#"<div class="tip"><b>{}</b>"#, series.name)?;
        for ((_, name), misses) in parts {
            write!(f, "<span>{name}</span><span>{}</span>", count(misses))?;
        }
        writeln!(f, "</div></div><span>{}</span>", count(series.misses[study.focus]))?;
    }
    f.write_str("</div></figure>\n")
}

fn numbers(f: &mut Formatter<'_>, study: &Study) -> fmt::Result {
    f.write_str("<h2>The numbers</h2>\n")?;
    let at = study.focus;
    let by_bytes = study.subject().byte_hit_ratio.map(|_| "Byte hit ratio");
    let header = ["Policy", "Hit&nbsp;ratio", "Gap", "Misses"].into_iter();
    let header =
        header.chain(kinds(study, [(); 4]).into_iter().map(|((_, name), ())| name)).chain(by_bytes);
    let rows = all_series(study).map(|(style, series)| {
        let mut row = vec![
            Key(style, &series.name).to_string(),
            exact_percent(study.hit_ratio(series, at)),
            exact_points(study.hit_ratio(&study.optimum, at) - study.hit_ratio(series, at)),
            count(series.misses[at]),
        ];
        row.extend(kinds(study, study.split(series)).into_iter().map(|(_, misses)| count(misses)));
        row.extend(by_bytes.map(|_| series.byte_hit_ratio.map_or("–".into(), exact_percent)));
        row
    });
    table(f, &format!("At {}", study.size(at)), header, rows, Some(1))?;

    let header = ["Capacity"].into_iter().chain(all_series(study).map(|(_, series)| &*series.name));
    let rows = (0..study.capacities.len()).map(|at| {
        let ratios =
            all_series(study).map(|(_, series)| exact_percent(study.hit_ratio(series, at)));
        [study.amount(at)].into_iter().chain(ratios).collect()
    });
    table(f, "Hit ratio at each capacity", header, rows, Some(at))?;

    f.write_str("<details><summary>The gap over time</summary>")?;
    let header = ["Requests"].into_iter().chain(policies(study).map(|(_, series)| &*series.name));
    let rows = (0..study.periods()).map(|period| {
        let gaps = policies(study).map(|(_, series)| exact_points(study.gap_in(series, period)));
        [stretch(study, period)].into_iter().chain(gaps).collect()
    });
    table(f, "Gap in points", header, rows, None)?;
    f.write_str("</details>\n")
}

/// Cells are HTML, and the first of each row is its heading.
pub(super) fn table<'a>(
    f: &mut Formatter<'_>,
    caption: &str,
    mut header: impl Iterator<Item = &'a str>,
    rows: impl Iterator<Item = Vec<String>>,
    chosen: Option<usize>,
) -> fmt::Result {
    write!(
        f,
        r#"<div class="scroll" tabindex="0"><table><caption>{caption}</caption><thead><tr>"#
    )?;
    header.try_for_each(|name| write!(f, r#"<th scope="col">{name}</th>"#))?;
    f.write_str("</tr></thead><tbody>\n")?;
    for (index, row) in rows.enumerate() {
        let class = if chosen == Some(index) { r#" class="chosen""# } else { "" };
        write!(f, r#"<tr{class}><th scope="row">{}</th>"#, row[0])?;
        row[1..].iter().try_for_each(|cell| write!(f, "<td>{cell}</td>"))?;
        f.write_str("</tr>\n")?;
    }
    f.write_str("</tbody></table></div>\n")
}
