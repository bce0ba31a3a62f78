//! The page as a browser shows it.

use std::path::Path;

use serde_json::{Value, json};

use super::chromium::Chromium;
use crate::farsight;

const NAME: &str =
    "<img src=x>&amp;\"a_name_that_is_much_too_long_to_fit_on_one_line_of_a_phone.txt";

/// The boxes of the tips that show, and their text.
const TIPS: &str = "[...document.querySelectorAll('.tip')].filter(tip => tip.offsetWidth)
    .map(tip => ({...tip.getBoundingClientRect().toJSON(), text: tip.innerText}))";

/// The least contrast with the page, by WCAG's formula, of the selected elements' colours.
const CONTRAST: &str = "(selector => {
    const light = colour => colour.match(/[\\d.]+/g).slice(0, 3).map(value => value / 255)
        .map(value => value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4)
        .reduce((sum, value, index) => sum + value * [0.2126, 0.7152, 0.0722][index], 0.05);
    const page = light(getComputedStyle(document.body).backgroundColor);
    return Math.min(...[...document.querySelectorAll(selector)]
        .map(element => light(getComputedStyle(element).color) / page)
        .map(ratio => Math.max(ratio, 1 / ratio)));
})";

fn write_report(folder: &Path) -> std::path::PathBuf {
    let (trace, page) = (folder.join(NAME), folder.join("report.html"));
    let [trace_name, page_name] = [&trace, &page].map(|path| path.to_str().unwrap());
    farsight(&["generate", "zipf", "--requests", "6k", "--out", trace_name]).ok();
    farsight(&["report", trace_name, "--policy", "all", "--capacity", "500", "--out", page_name])
        .ok();
    page
}

fn emulate(browser: &mut Chromium, width: u32, scheme: &str) {
    let screen =
        json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 600});
    browser.call("Emulation.setDeviceMetricsOverride", screen);
    let media = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
    browser.call("Emulation.setEmulatedMedia", media);
}

/// Scrolls to an element, and gives its centre.
fn centre(browser: &mut Chromium, selector: &str, index: u64) -> Value {
    browser.eval(&format!(
        "{{ const element = document.querySelectorAll('{selector}')[{index}];
           element.scrollIntoView({{block: 'center'}});
           const box = element.getBoundingClientRect();
           ({{x: box.x + box.width / 2, y: box.y + box.height / 2}}) }}"
    ))
}

fn point_at(browser: &mut Chromium, selector: &str, index: u64) -> Value {
    let mut event = centre(browser, selector, index);
    event["type"] = json!("mouseMoved");
    browser.call("Input.dispatchMouseEvent", event);
    let mut tips = browser.eval(TIPS);
    assert_eq!(tips.as_array().unwrap().len(), 1, "{selector} {index}: {tips}");
    tips[0].take()
}

fn assert_offline_and_inert(browser: &mut Chromium) {
    let count =
        |method: &str| browser.events.iter().filter(|event| event["method"] == method).count();
    assert_eq!(
        (count("Network.requestWillBeSent"), count("Log.entryAdded")),
        (1, 0),
        "{:?}",
        browser.events
    );
    assert_eq!(browser.eval("document.querySelector('bdi').textContent"), NAME);
    assert_eq!(browser.eval("document.querySelectorAll('img, script').length"), 0);
}

fn assert_lines_differ_without_colour(browser: &mut Chromium) {
    let looks = browser.eval(
        "[...document.querySelector('.legend').querySelectorAll('.key')].map(key => {
            const marker = key.querySelector('use')?.getAttribute('href');
            const shape = marker && document.querySelector(marker).outerHTML.replace(/id=\\S+/, '');
            return shape + getComputedStyle(key.querySelector('.line')).strokeDasharray;
        })",
    );
    let looks = looks.as_array().unwrap();
    assert!(looks.len() >= 12);
    assert!((1..looks.len()).all(|index| !looks[..index].contains(&looks[index])), "{looks:?}");
}

fn assert_hover_agrees_with_the_table(browser: &mut Chromium) {
    let row = browser.eval(
        "{ const row = document.querySelectorAll('.chosen')[1];
           ({index: row.sectionRowIndex, optimum: row.cells[1].innerText, own: row.cells[2].innerText}) }",
    );
    let tip = point_at(browser, ".column", row["index"].as_u64().unwrap());
    let text = tip["text"].as_str().unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
    let [optimum, own] = ["optimum", "own"].map(|cell| row[cell].as_str().unwrap());
    for expected in ["500 entries", &format!("optimum {optimum}"), &format!("adaptive {own}")] {
        assert!(text.contains(expected), "no {expected:?} in {text:?}");
    }
}

fn assert_fits(browser: &mut Chromium, width: u32) {
    assert!(browser.eval("document.documentElement.scrollWidth").as_u64().unwrap() <= width.into());
    let overlapping = browser.eval(
        "[...document.querySelectorAll('.x + line + .x')].filter(label =>
            label.getBoundingClientRect().left
            < label.previousSibling.previousSibling.getBoundingClientRect().right).length",
    );
    assert_eq!(overlapping, 0);
    for selector in [".column", ".bar"] {
        let count = browser.eval(&format!("document.querySelectorAll('{selector}').length"));
        for index in (0..count.as_u64().unwrap()).step_by(4) {
            let tip = point_at(browser, selector, index);
            let [left, right] = ["left", "right"].map(|side| tip[side].as_f64().unwrap());
            assert!(left >= 0.0 && right <= f64::from(width), "at {width} pixels: {tip}");
        }
    }
}

#[test]
#[ignore = "needs chromium on PATH"]
fn the_page_works_in_chromium() {
    let folder = tempfile::tempdir().unwrap();
    let page = write_report(folder.path());
    let mut browser = Chromium::start();
    browser.open(&page);
    assert_offline_and_inert(&mut browser);
    assert_lines_differ_without_colour(&mut browser);
    assert_eq!(browser.eval(TIPS), json!([]));

    let mut backgrounds = Vec::new();
    for (width, scheme) in [(1200, "light"), (320, "dark")] {
        emulate(&mut browser, width, scheme);
        backgrounds.push(browser.eval("getComputedStyle(document.body).backgroundColor"));
        let contrast = browser.eval(&format!("{CONTRAST}('h1, p, td, th, footer, .key')"));
        assert!(contrast.as_f64().unwrap() >= 4.5, "{scheme}: {contrast}");
        assert_fits(&mut browser, width);
        assert_hover_agrees_with_the_table(&mut browser);
    }
    assert_ne!(backgrounds[0], backgrounds[1]);

    // A phone has no pointer to hover with.
    browser.call("Input.dispatchMouseEvent", json!({"type": "mouseMoved", "x": 0, "y": 0}));
    browser.call("Emulation.setTouchEmulationEnabled", json!({"enabled": true}));
    assert_eq!(browser.eval(TIPS), json!([]));
    let finger = centre(&mut browser, ".column", 3);
    for (step, points) in [("touchStart", json!([finger])), ("touchEnd", json!([]))] {
        browser.call("Input.dispatchTouchEvent", json!({"type": step, "touchPoints": points}));
    }
    // The browser makes a tap of the two touches in its own time.
    assert!((0..1000).any(|_| browser.eval(TIPS).as_array().unwrap().len() == 1));
}
