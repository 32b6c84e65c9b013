//! Draws a sweep's table.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::Result;
use pagetape::sweep::Table;
use pagetape_report::{SweepPoint, sweep_page};
use serde_json::Value;

use crate::output::write_page;
use crate::text::several;

/// What a row set, other than its policy and its memory.
fn settings(row: &Value) -> BTreeMap<String, String> {
    let set = row["settings"].as_object().into_iter().flatten();
    let set = set.filter_map(|(name, text)| Some((name.replace('_', " "), text.as_str()?.into())));
    let page_size = row["page_size"].as_u64().map(crate::text::bytes);
    let mut settings: BTreeMap<_, _> = set.collect();
    settings.remove("memory");
    settings.extend(page_size.map(|size| ("page size".into(), size)));
    settings
}

pub fn write(table: &Table, title: &str, path: &Path) -> Result<()> {
    let counted = || table.rows().filter_map(|row| row.result().ok());
    let mut values = BTreeMap::<String, BTreeSet<String>>::new();
    for (name, value) in counted().flat_map(|row| settings(&row)) {
        values.entry(name).or_default().insert(value);
    }
    let point = |row: Value| {
        let varied = settings(&row).into_iter().filter(|(name, _)| values[name].len() > 1);
        let varied: String = varied.map(|(name, value)| format!(", {name} {value}")).collect();
        // Unlimited memory is drawn at the most that it used.
        let frames = row["frames"].as_f64().or(row["peak_resident"].as_f64())?;
        Some(SweepPoint {
            trace: row["trace"].as_str()?.into(),
            series: format!("{}{varied}", row["policy"].as_str()?),
            memory_bytes: frames * row["page_size"].as_f64()?,
            faults: row["faults"].as_u64()?,
            walks: row["tlb"]["walks"].as_u64(),
        })
    };
    let points: Vec<_> = counted().filter_map(point).collect();
    let failed = (table.rows().len() - points.len()) as u64;
    let left_out =
        (failed > 0).then(|| format!("Not drawn: {} that failed.", several(failed, "row")));
    let about = left_out.into_iter().chain(table.warnings()).collect();
    write_page(path, &sweep_page(title, about, &points)?)
}
