//! Opens reports in a real browser.

mod chromium;

use std::path::Path;
use std::time::Instant;

use serde_json::Value;

use crate::support::{TIME_LIMIT, pagetape, record_sample, sample};
use chromium::Chromium;

const MARKUP: &str = "<img src=x onerror=alert(1)>";
const DESKTOP: u32 = 1300;
const PHONE: u32 = 375;

/// For each chart: its label, how many shapes it drew, and its axes' titles.
const CHARTS: &str = "[...document.querySelectorAll('.chart')].map(chart => ({
    label: chart.ariaLabel,
    drawn: [...chart.querySelectorAll('.scatterlayer path, .heatmaplayer image, .slice path')]
        .filter(shape => shape.getBBox().width + shape.getBBox().height > 0).length,
    titles: [...chart.querySelectorAll('.xtitle, .ytitle')].map(title => title.textContent),
}))";

/// Opens `page`, and checks all that must hold of every page.
fn assert_sound(browser: &mut Chromium, page: &Path, width: u32, charts: usize) {
    browser.open(page, width);
    let found = browser.evaluate(CHARTS);
    assert_eq!(found.as_array().unwrap().len(), charts, "{found}");
    for chart in found.as_array().unwrap() {
        assert!(chart["drawn"].as_u64() > Some(0), "{chart}");
        let axes = if chart["label"] == "Flame graph" { 0 } else { 2 };
        assert_eq!(chart["titles"].as_array().unwrap().len(), axes, "{chart}");
    }
    let overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth";
    assert_eq!(browser.evaluate(overflow), 0, "{} scrolls sideways at {width}", page.display());
    assert_quiet(browser, page);
}

/// No console message, no exception, no request, and no element that a name made.
fn assert_quiet(browser: &mut Chromium, page: &Path) {
    let planted = "document.querySelectorAll('img, b, [onerror], [onmouseover]').length";
    assert_eq!(browser.evaluate(planted), 0);
    for event in &browser.events {
        match event["method"].as_str().unwrap_or_default() {
            "Network.requestWillBeSent" => {
                let url = event["params"]["request"]["url"].as_str().unwrap();
                let own = format!("file://{}", page.display());
                assert!(url == own || url.starts_with("data:"), "a request for {url}");
            }
            "Runtime.exceptionThrown" | "Runtime.consoleAPICalled" | "Log.entryAdded" => {
                panic!("{}: {event}", page.display());
            }
            _ => {}
        }
    }
}

fn texts(browser: &mut Chromium, selector: &str) -> String {
    let all =
        format!("[...document.querySelectorAll('{selector}')].map(e => e.textContent).join()");
    browser.evaluate(&all).as_str().unwrap().into()
}

/// Scrolls to the first element of `selector`, and gives its middle in the window.
fn middle_of(browser: &mut Chromium, selector: &str) -> (f64, f64) {
    let place: Value = browser.evaluate(&format!(
        "{{ const element = document.querySelector('{selector}');
            element.scrollIntoView({{block: 'center'}});
            const box = element.getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2]; }}"
    ));
    (place[0].as_f64().unwrap(), place[1].as_f64().unwrap())
}

#[test]
fn a_report_draws_hovers_and_zooms_offline_and_markup_in_names_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let (program, page) = (folder.path().join(MARKUP), folder.path().join("report.html"));
    let tape = folder.path().join(format!("{MARKUP}.tape"));
    std::fs::copy(sample("names/markup"), &program).unwrap();
    let mut record = pagetape();
    record.args(["record", "-o"]).arg(&tape).arg("--").arg(&program).arg("</script><!--");
    record.assert().success();
    pagetape().arg("report").arg(&tape).arg("-o").arg(&page).assert().success();

    let mut browser = Chromium::start();
    assert_sound(&mut browser, &page, PHONE, 8);
    assert_sound(&mut browser, &page, DESKTOP, 8);
    assert_eq!(texts(&mut browser, "section:first-child h2"), "Findings");
    for place in ["title", "h1", ".findings", "tbody th", ".ytick"] {
        assert!(texts(&mut browser, place).contains(MARKUP), "{place}");
    }

    assert!(texts(&mut browser, ".shown li:first-child").starts_with("It needs "));
    assert_eq!(browser.evaluate("document.querySelector('.findings details').open"), false);

    for (chart, label) in [("Time added", "Time added: "), ("Faults against", "Faults: ")] {
        let point = middle_of(&mut browser, &format!("[aria-label^=\"{chart}\"] .point"));
        browser.mouse("mouseMoved", point, false);
        assert!(texts(&mut browser, ".hoverlayer").contains(label), "{chart}");
    }

    let range = "document.querySelector('[aria-label^=References]').layout.xaxis.range";
    let (whole, (x, y)) =
        (browser.evaluate(range), middle_of(&mut browser, "[aria-label^=References] .nsewdrag"));
    browser.mouse("mousePressed", (x, y), true);
    browser.mouse("mouseMoved", (x + 150.0, y + 100.0), true);
    browser.mouse("mouseReleased", (x + 150.0, y + 100.0), true);
    assert!(browser.evaluate(range)[0].as_f64() > whole[0].as_f64());

    let other = record_sample(folder.path(), "names/workers", &["512", "5000"]);
    let both = ["report", &format!("{MARKUP}.tape"), &other, "-o", "report.html"];
    pagetape().current_dir(&folder).args(both).assert().success();
    assert_quiet(&mut browser, &page);
    assert_sound(&mut browser, &page, PHONE, 17);
    assert_sound(&mut browser, &page, DESKTOP, 17);
    assert!(texts(&mut browser, ".legendtext").contains(MARKUP));
}

#[test]
fn a_flame_graph_draws_hovers_zooms_and_switches_and_markup_in_names_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("report.html");
    let mut run = pagetape();
    run.args(["run", "--report"])
        .arg(&page)
        .arg("--")
        .arg(sample("causes/markup"))
        .assert()
        .success();

    let mut browser = Chromium::start();
    assert_sound(&mut browser, &page, PHONE, 9);
    assert_sound(&mut browser, &page, DESKTOP, 9);
    for place in [".slicetext", ".ytick", "tbody th"] {
        assert!(texts(&mut browser, place).contains(MARKUP), "{place}");
    }
    // Gives the box of a function a class, by which it can be selected.
    let find = |browser: &mut Chromium, name: &str| {
        let marked = format!(
            "{{ document.querySelector('.sought')?.classList.remove('sought');
                const slice = [...document.querySelectorAll('.slice')].find(it => it.textContent.startsWith('{name}'));
                slice?.firstChild.classList.add('sought');
                return slice?.firstChild.getBoundingClientRect().width ?? 0; }}"
        );
        browser.evaluate(&marked).as_f64().unwrap()
    };
    let widths = [find(&mut browser, "lighter"), find(&mut browser, MARKUP)];
    assert!((2.9..3.1).contains(&(widths[1] / widths[0])), "{widths:?}");
    let point = middle_of(&mut browser, ".sought");
    browser.mouse("mouseMoved", point, false);
    let hovered = texts(&mut browser, ".hoverlayer");
    // `malloc` is the first to touch one of its 3,000 pages.
    assert!(hovered.contains(MARKUP) && hovered.contains("2,999 faults"), "{hovered}");

    let click = |browser: &mut Chromium, selector: &str| {
        let point = middle_of(browser, selector);
        ["mousePressed", "mouseReleased"].into_iter().for_each(|it| browser.mouse(it, point, true));
    };
    let comes_true = |browser: &mut Chromium, holds: &dyn Fn(&mut Chromium) -> bool| {
        let start = Instant::now();
        while !holds(browser) {
            assert!(start.elapsed() < TIME_LIMIT / 6);
        }
    };
    click(&mut browser, ".sought");
    comes_true(&mut browser, &|browser| find(browser, MARKUP) > 1.3 * widths[1]);
    click(&mut browser, ".updatemenu-header");
    let last = ".updatemenu-dropdown-button:last-child";
    comes_true(&mut browser, &|browser| texts(browser, last).contains("Walks by allocation"));
    browser.evaluate(&format!(
        "document.querySelector('{last}').dispatchEvent(new MouseEvent('click'))"
    ));
    comes_true(&mut browser, &|browser| texts(browser, ".slicetext").contains("all walks"));
    assert_quiet(&mut browser, &page);
}

#[test]
fn charts_alone_and_reports_of_bare_traces_draw_offline() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("page.html");
    let tape = record_sample(folder.path(), "phases", &[]);
    std::fs::write(folder.path().join("pages.txt"), "7\n0\n1\n2\n0\n3\n0\n4\n").unwrap();
    std::fs::write(folder.path().join("empty.txt"), "").unwrap();
    let mut browser = Chromium::start();
    for (arguments, charts) in [
        (&["curve", &tape, "--policy", "lru,fifo", "--chart"][..], 1),
        (&["working-set", &tape, "--window", "1000", "--chart"], 3),
        (&["mix", &tape, &tape, "--frames", "100", "--chart"], 1),
        (&["mix", &tape, &tape, "--frames", "100", "--report"], 9),
        (&["size", &tape, "--chart"], 1),
        (&["report", "pages.txt", "-o"], 7),
        (&["report", "empty.txt", "-o"], 0),
    ] {
        pagetape().current_dir(&folder).args(arguments).arg(&page).assert().success();
        assert_sound(&mut browser, &page, DESKTOP, charts);
    }
}
