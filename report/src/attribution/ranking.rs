//! Gives a tally its names, and ranks them.

use std::path::PathBuf;

use pagetape_formats::FileId;
use rustc_hash::FxHashMap;

use super::table::{By, Metric, Top, TopRow};
use crate::names::{RegionId, SourceLines, demangle};
use crate::tally::{Code, Known, Tally};

/// Makes the tables of one trace. It keeps the DWARF that it has opened.
pub(crate) struct Ranker<'a> {
    known: Known<'a>,
    region_names: Vec<String>,
    file_names: FxHashMap<FileId, String>,
    lines: SourceLines<'a>,
}

/// A row's name, and what holds the thing named.
type Label = (String, Option<String>);

impl<'a> Ranker<'a> {
    pub fn new(known: Known<'a>, debug_folders: &'a [PathBuf]) -> Self {
        Self {
            known,
            region_names: known.layout.region_names(known.names),
            file_names: known.names.file_names(),
            lines: SourceLines::new(known.names, debug_folders),
        }
    }

    /// Every row of `tally`, largest first.
    pub fn rank(&mut self, tally: &Tally, by: By, metric: Metric, assumes: String) -> Top {
        let mut counts: FxHashMap<Label, u64> = FxHashMap::default();
        let labelled = match by {
            By::Mapping => self.mappings(tally),
            By::Variable => self.variables(tally),
            By::Function => self.functions(tally.code.iter().map(|(&code, &n)| (code, n))),
            By::Line => self.source_lines(tally),
        };
        for (label, count) in labelled.into_iter().filter(|row| row.1 > 0) {
            *counts.entry(label).or_default() += count;
        }
        let total = tally.total();
        let elsewhere = total.saturating_sub(counts.values().sum());
        let mut rows: Vec<TopRow> = (counts.into_iter())
            .map(|((name, within), count)| TopRow {
                name,
                count,
                share: count as f64 / total.max(1) as f64,
                within,
            })
            .collect();
        rows.sort_by(|a, b| (b.count, &a.name, &a.within).cmp(&(a.count, &b.name, &b.within)));
        Top { by, metric, total, elsewhere, assumes, rows, notes: self.notes(tally, by) }
    }

    /// What the trace lacks for this table.
    fn notes(&self, tally: &Tally, by: By) -> Vec<String> {
        let of_code = matches!(by, By::Function | By::Line);
        let note = if tally.total() == 0 {
            return Vec::new();
        } else if of_code && tally.code.keys().all(|&code| code == Code::Unknown) {
            "the trace has no instruction addresses, so no function or line can be named"
        } else if !self.known.layout.has_mappings() {
            "the trace does not say what was mapped where, so it has no names"
        } else {
            return if by == By::Line { self.lines.notes() } else { Vec::new() };
        };
        vec![note.into()]
    }

    fn mappings(&self, tally: &Tally) -> Vec<(Label, u64)> {
        let name = |region: &RegionId| self.region_names[region.index()].clone();
        tally.regions.iter().map(|(region, &count)| ((name(region), None), count)).collect()
    }

    fn variables(&self, tally: &Tally) -> Vec<(Label, u64)> {
        let row = |(&(file, offset), &count)| (self.in_file(file, offset), count);
        tally.variables.iter().map(row).collect()
    }

    fn functions(&self, code: impl Iterator<Item = (Code, u64)>) -> Vec<(Label, u64)> {
        // Demangling is slow, so instructions are first gathered at their function's start.
        let mut starts: FxHashMap<Code, u64> = FxHashMap::default();
        for (mut code, count) in code {
            if let Code::InFile { file, offset } = &mut code {
                *offset = self.known.names.symbol(*file, *offset).map_or(*offset, |found| found.1);
            }
            *starts.entry(code).or_default() += count;
        }
        starts.into_iter().map(|(code, count)| (self.function(code), count)).collect()
    }

    fn function(&self, code: Code) -> Label {
        match code {
            Code::InFile { file, offset } => self.in_file(file, offset),
            Code::Loose { process, region, offset, address } => {
                let mapping = &self.region_names[region.index()];
                match self.known.names.generated(process, address) {
                    Some(symbol) => (demangle(&symbol.name), Some("generated code".into())),
                    None if region == RegionId::UNKNOWN => (format!("{address:#x}"), None),
                    None => (format!("{mapping}+{offset:#x}"), None),
                }
            }
            Code::Unknown => ("[no instruction address]".into(), None),
        }
    }

    fn in_file(&self, file: FileId, offset: u64) -> Label {
        let module = self.file_names.get(&file).cloned().unwrap_or_default();
        match self.known.names.symbol(file, offset).filter(|found| !found.0.name.is_empty()) {
            Some((symbol, _)) => (demangle(&symbol.name), Some(module)),
            None => (format!("{module}+{offset:#x}"), None),
        }
    }

    /// Code without a line stays with its function.
    fn source_lines(&mut self, tally: &Tally) -> Vec<(Label, u64)> {
        let (mut rows, mut rest) = (Vec::new(), Vec::new());
        for (&code, &count) in &tally.code {
            let line = match code {
                Code::InFile { file, offset } => self.lines.find(file, offset),
                _ => None,
            };
            match line {
                Some((path, line)) => {
                    let (folder, name) = path.rsplit_once('/').unwrap_or((".", path));
                    rows.push(((format!("{name}:{line}"), Some(folder.into())), count));
                }
                None => rest.push((code, count)),
            }
        }
        rows.extend(self.functions(rest.into_iter()));
        rows
    }
}
