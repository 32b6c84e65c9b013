//! Finds each site of one trace in another, though an edit has moved its line.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::comparison::{Difference, Measure};
use crate::{Top, TopRow};

/// One site's part of a measure in both traces.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SiteDifference {
    /// As in a [`TopRow`], and from the second trace if that has the site.
    pub name: String,
    /// What holds it, likewise.
    pub within: Option<String>,
    /// Its name in the first trace, if that was another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name_before: Option<String>,
    /// Its counts. Those of the footprint are the bytes that it holds at the peak.
    #[serde(flatten)]
    pub difference: Difference,
}

/// A site's rows in one trace, added up.
#[derive(Clone, Default)]
struct Site {
    name: String,
    within: Option<String>,
    count: u64,
}

/// `file.c:31` as the file and the line.
fn split_line(name: &str) -> (&str, Option<u32>) {
    let line = name.rsplit_once(':').and_then(|(file, line)| Some((file, line.parse().ok()?)));
    line.map_or((name, None), |(file, line)| (file, Some(line)))
}

/// `[anon 0x7f00, 2 MiB]` as `[anon]`, since addresses and sizes change from run to run.
fn without_address(name: &str) -> String {
    let parts = name.strip_prefix('[').and_then(|rest| rest.split_once(']'));
    match parts.and_then(|(inside, after)| Some((inside.split_once(" 0x")?.0, after))) {
        Some((kind, after)) => format!("[{kind}]{after}"),
        None => name.into(),
    }
}

/// What an edit elsewhere leaves as it is: the file, and the function without its callers' lines.
fn family_of(row: &TopRow) -> (String, String) {
    let within = row.within.as_deref().unwrap_or_default().split(", ");
    let within: Vec<&str> = within.map(|part| split_line(part).0).collect();
    (without_address(split_line(&row.name).0), within.join(", "))
}

/// The function of a row, which is its name unless that is a line.
fn function_of(row: &TopRow) -> &str {
    let within = row.within.as_deref().filter(|_| split_line(&row.name).1.is_some());
    let words = within.unwrap_or(&row.name);
    [", via ", ", from "].iter().fold(words, |it, mark| it.split(mark).next().unwrap_or(it))
}

/// The functions that only one trace has lines for, as when a build has replaced the other's binary.
fn without_common_lines(tops: &[Top; 2]) -> BTreeSet<&str> {
    let functions = |top: usize, has_line: bool| -> BTreeSet<&str> {
        let rows = tops[top].rows.iter();
        rows.filter(|row| split_line(&row.name).1.is_some() == has_line).map(function_of).collect()
    };
    let only_in = |top: usize| {
        &(&functions(top, true) & &functions(1 - top, false)) - &functions(1 - top, true)
    };
    &only_in(0) | &only_in(1)
}

/// The sites whose counts differ, the largest change first.
pub(super) fn pair_sites(measure: Measure, tops: &[Top; 2]) -> Vec<SiteDifference> {
    let mut families: BTreeMap<_, [BTreeMap<_, Site>; 2]> = BTreeMap::new();
    let merged = without_common_lines(tops);
    for (side, top) in tops.iter().enumerate() {
        for row in &top.rows {
            let whole = merged.get(function_of(row));
            let whole =
                whole.map(|&name| TopRow { name: name.into(), within: None, ..row.clone() });
            let row = whole.as_ref().unwrap_or(row);
            let sites = &mut families.entry(family_of(row)).or_default()[side];
            let site = sites.entry((split_line(&row.name).1, row.within.clone())).or_default();
            (site.name, site.within) = (without_address(&row.name), row.within.clone());
            site.count = site.count.saturating_add(row.count);
        }
    }
    let mut pairs = Vec::new();
    for [mut before, after] in families.into_values() {
        // A function with as many sites as before has kept their order. Otherwise only lines tell.
        let by_order = before.len() == after.len();
        for (line, site) in after {
            let old =
                if by_order { before.pop_first().map(|it| it.1) } else { before.remove(&line) };
            pairs.push((old, site));
        }
        pairs.extend(before.into_values().map(|old| (Some(old.clone()), Site { count: 0, ..old })));
    }
    let difference = |(old, new): (Option<Site>, Site)| SiteDifference {
        difference: Difference::new(measure, [old.as_ref().map_or(0, |old| old.count), new.count]),
        name_before: old.map(|old| old.name).filter(|name| *name != new.name),
        name: new.name,
        within: new.within,
    };
    let size = |site: &SiteDifference| site.difference.after.abs_diff(site.difference.before);
    let mut sites: Vec<_> =
        pairs.into_iter().map(difference).filter(|site| size(site) > 0).collect();
    sites.sort_by_key(|site| std::cmp::Reverse(size(site)));
    sites
}
