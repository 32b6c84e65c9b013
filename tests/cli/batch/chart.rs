//! `sweep --chart`.

use serde_json::{Value, json};

use super::Folder;

const PLAN: &str = "traces = ['textbook.trace', 'anomaly.trace']\npolicies = ['fifo', 'aging']\n\
                    frames = [4, 3]\nwired = [0, 3]\n";

#[test]
fn the_chart_has_a_line_for_each_policy_and_setting() {
    let folder = Folder::with_plan(PLAN);
    folder.sweep(&["--chart", "a.html"], 0).saying("`tick` of aging is 1,000 references");
    let page = std::fs::read_to_string(folder.path("a.html")).unwrap();
    let plot = |(at, _)| serde_json::Deserializer::from_str(&page[at..]).into_iter().next();
    let plots = page.match_indices(r#"{"kind":"plot""#).filter_map(plot);
    let plots: Vec<Value> = plots.map(Result::unwrap).collect();
    assert_eq!(plots.len(), 2);
    for (plot, faults) in plots.iter().zip([[15.0, 10.0], [9.0, 10.0]]) {
        let lines = plot["series"].as_array().unwrap();
        let fifo = lines.iter().find(|line| line["name"] == "fifo, wired 0").unwrap();
        assert_eq!(
            (lines.len(), &fifo["x"], &fifo["y"]),
            (4, &json!([12288.0, 16384.0]), &json!(faults))
        );
    }
    assert!(page.contains("4 rows that failed"));
}

#[test]
fn the_chart_replaces_no_input() {
    let folder = Folder::with_plan(PLAN);
    folder.sweep(&["--chart", "plan.toml"], 2).saying("--chart");
    assert_eq!(std::fs::read_to_string(folder.path("plan.toml")).unwrap(), PLAN);
}
