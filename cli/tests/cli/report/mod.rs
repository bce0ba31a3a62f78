//! `farsight report`.

#[cfg(unix)]
mod browser;
#[cfg(unix)]
mod chromium;

use std::fs;

use farsight::trace::Recording;

use crate::{farsight, farsight_with_input};

const TEXTBOOK: &str = "A\nB\nC\nD\nE\nA\nB\nE\nF\nB\nF\nA\nE\nD\nC\nD\nC\nF\n";

fn page(trace: impl AsRef<[u8]>, flags: &[&str]) -> String {
    farsight_with_input(&[&["report", "-", "--out", "-"], flags].concat(), trace).ok().to_owned()
}

#[track_caller]
fn assert_says(page: &str, sentences: &[&str]) {
    let body = &page[page.find("<p").unwrap()..];
    for sentence in sentences {
        assert!(
            body.contains(sentence),
            "no {sentence:?} in {}",
            &body[..body.find("<h2").unwrap()]
        );
    }
}

#[test]
fn the_finding_gives_the_textbook_numbers() {
    // Misses at 3 entries: belady 9, mru 11, lru 13. At 6, only the 6 first uses.
    let page = page(TEXTBOOK, &["--capacity", "3", "--policy", "belady,lru,mru,mpa"]);
    assert_says(
        &page,
        &[
            "At 3 entries, lru hits 27.8% of requests. <br>The optimum hits 50.0%.",
            "The gap is 22.2 points.",
            "avoid 4 of the 13 misses (30.8%)",
            "mru gives 38.9%, with 15.4% fewer misses",
            "Twice the size hits 66.7%",
            "<td>27.78%</td><td>22.22</td><td>13</td><td>6</td><td>3</td><td>4</td>",
        ],
    );
}

#[test]
fn an_oversized_cache_is_told_so() {
    let page = page(TEXTBOOK, &["--capacity", "1000"]);
    assert_says(&page, &["No policy could do better.", "6 entries would still hit 66.7%"]);
}

#[test]
fn a_bound_is_called_a_bound() {
    let trace = "key,size\na,100\nb,900\nc,300\na,100\nb,900\nc,300\na,100\n";
    let page = page(trace, &["--capacity", "1000B", "--policy", "lru", "--format", "csv"]);
    assert_says(&page, &["At 1000 B", "The gap is at most", "a proven bound", "Byte hit ratio"]);
}

#[test]
fn what_a_recording_lacks_is_on_the_page() {
    let whole = include_bytes!("../../../../tests/fixtures/version-1.farsight");
    let cut = &whole[..whole.len() - 1];
    assert!(Recording::read(cut).unwrap().is_cut_short());
    let page = page(cut, &[]);
    assert_says(&page, &["one key in 8", "lacks: 7.", "The file is cut short"]);
    assert_eq!(page.matches("dropped").count(), 1);
}

#[test]
fn tiny_and_extreme_input_gives_finite_numbers() {
    for trace in ["a\n", "a\na\n", "a\nb\nc\n", TEXTBOOK] {
        for capacity in ["1", "100%", "18446744073709551615"] {
            let page = page(trace, &["--capacity", capacity, "--policy", "all"]);
            assert!(!page.contains("NaN") && !page.contains("inf%"), "{trace:?} at {capacity}");
        }
    }
}

#[test]
fn the_same_input_gives_the_same_page() {
    assert_eq!(page(TEXTBOOK, &["--threads", "1"]), page(TEXTBOOK, &["--threads", "3"]));
}

#[test]
fn a_title_stays_text() {
    let page = page(TEXTBOOK, &["--title", "</title><script>x</script>"]);
    assert!(!page.contains("<script") && page.matches("</title>").count() == 1);
}

#[test]
fn only_a_page_is_replaced_and_never_the_input() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let [trace, link, other, old] = ["trace.html", "link.html", "other.txt", "old.html"].map(path);
    for file in [&trace, &other, &old] {
        fs::write(file, TEXTBOOK).unwrap();
    }
    fs::hard_link(&trace, &link).unwrap();
    for out in [&trace, &link] {
        farsight(&["report", &trace, "--out", out, "--force"]).fails(2, "never overwritten");
    }
    farsight(&["report", &trace, "--out", &other]).fails(1, "--force replaces it");
    farsight(&["report", &path("absent"), "--out", &old]).fails(1, "absent");
    for file in [&trace, &other, &old] {
        assert_eq!(fs::read_to_string(file).unwrap(), TEXTBOOK);
    }

    farsight(&["report", &trace, "--out", &old]).ok();
    farsight(&["report", &trace, "--out", &other, "--force"]).ok();
    for file in [&other, &old] {
        assert!(fs::read_to_string(file).unwrap().contains("<bdi>trace.html</bdi>"));
    }
    farsight(&["report", &trace, "--out", &path("absent/a.html")])
        .fails(1, "folder does not exist");
    farsight(&["report", &trace, "--out", &old, "--capacity", "0"]).fails(2, "above 0");
}

fn page_of(fixture: &str, flags: &[&str]) -> String {
    page(fs::read(crate::logs::fixture(fixture)).unwrap(), flags)
}

#[test]
fn giants_that_flush_the_cache_get_a_cap() {
    let page = page_of("big-object.csv", &["--capacity", "100B", "--policy", "lru"]);
    assert_says(
        &page,
        &[
            "A cap on entries would help.",
            "lru hits 62.5%, a gain of 62.5 points",
            "twice the room would help little",
            "adaptive",
        ],
    );
    let call = &page[page.rfind("<pre").unwrap()..];
    assert!(
        call.contains("Cache::builder(100)")
            && call.contains(".max_entry_weight(64)\n    .policy(Policy::Lru)"),
        "{call}"
    );
    assert!(!page_of("big-object.csv", &["--capacity", "1KiB"]).contains("max_entry_weight"));
}

#[test]
fn a_longer_time_is_set_beside_more_room() {
    let trace = "time,key\n0,a\n10,b\n20,a\n40,a\n50,b\n70,a\n";
    assert_says(
        &page(trace, &["--capacity", "2", "--policy", "lru", "--ttl", "30s,45s"]),
        &[
            "A longer time to live would help more than room would.",
            "Expiry causes 3 of the 5 misses. Twice the time hits 50.0%, where twice the size hits 16.7%",
            ">45 s</th>",
            ".time_to_live(Duration::from_secs(30))",
        ],
    );
    assert_says(&page(trace, &[]), &["Nothing expires in this replay."]);
}

#[test]
fn a_trace_that_is_shorter_than_its_time_to_live_is_said_to_be() {
    let with = |time| page("time,key\n0,a\n10,b\n20,a\n", &["--ttl", time]);
    assert_says(&with("1m"), &["The trace spans only 20 s"]);
    assert!(!with("20s").contains("spans only"));
}

#[test]
fn keys_that_never_repeat_are_doubted_in_the_headline() {
    let page = page_of("time-id-size.tr", &["--format", "lines"]);
    assert!(
        page.contains("the key may be wrong.</h1>") && !page.contains("No policy could do better")
    );
}

#[test]
fn a_statement_stays_text_and_loses_its_values() {
    let page = page("[1] LOG:  statement: SELECT \"<script>\" FROM t WHERE a = 'secret'\n", &[]);
    assert_says(&page, &["Statements worth caching", "FROM t WHERE a = ?"]);
    assert!(!page.contains("<script") && !page.contains("secret"));
}
