//! The order in which to link a module's functions, so that those that run share few pages.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use pagetape_formats::{AccessKind, Event, FileId, ProcessId, SymbolKind, Trace};
use pagetape_replay::Error::Unfit;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use crate::Result;
use crate::names::{CodePlace, Layout, Names};
use crate::words::{percent, some};

const PAGE: u64 = 4096;
/// At a fault Linux maps the cached pages of the aligned 64 KiB around it.
const FAULT_AROUND: u64 = 64 << 10;
/// Compilers for x86-64 align functions to this at most.
const ALIGNMENT: u64 = 16;

/// The linker for which an order is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Linker {
    /// Symbols, for `--symbol-ordering-file`.
    #[default]
    Lld,
    /// Sections, for `--section-ordering-file`.
    Gold,
}

/// A module's functions in the order in which they first ran, and what linking them so would save.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FunctionOrder {
    /// The module's file name.
    pub module: String,
    /// How many of its functions ran.
    pub functions: u64,
    /// Their size.
    pub function_bytes: u64,
    /// The 4 KiB pages of its code that ran.
    pub pages_before: u64,
    /// How many it would be in this order.
    pub pages_after: u64,
    /// The difference, or 0 if the order is no better.
    pub pages_saved: u64,
    /// The faults that map those pages from the page cache, at 64 KiB each.
    pub faults_before: u64,
    /// How many it would be in this order.
    pub faults_after: u64,
    /// What limits the gain.
    pub notes: Vec<String>,
    /// The functions' symbols.
    #[serde(skip)]
    pub symbols: Vec<String>,
}

/// The code that ran in each module, as offsets in its image, in the order of first execution.
#[derive(Default)]
struct Executed {
    layout: Layout,
    stretches: BTreeMap<FileId, Vec<Range<u64>>>,
    seen: FxHashSet<(FileId, u64, u64)>,
    programs: FxHashSet<String>,
}

impl Executed {
    fn of(trace: &dyn Trace) -> Result<Self> {
        let mut this = Self::default();
        // Each block's addresses, and the epoch in which it was last looked up. An epoch lasts while
        // addresses keep their meaning.
        let mut blocks: Vec<(Range<u64>, u64)> = Vec::new();
        let (mut epoch, mut process) = (1, ProcessId::default());
        for event in trace.events()? {
            let event = event?;
            epoch += u64::from(Layout::is_changed_by(&event));
            this.layout.observe(&event);
            match event {
                Event::Blocks(new) => blocks.extend(new.iter().map(|block| {
                    let length = block.instructions().map(|it| u64::from(it.length)).sum();
                    (block.start().0..block.start().0.saturating_add(length), 0)
                })),
                Event::Run(run) => {
                    epoch +=
                        u64::from(std::mem::replace(&mut process, run.task.process) != process);
                    for id in run.blocks {
                        if let Some((code, looked_up)) = blocks.get_mut(id.0 as usize)
                            && std::mem::replace(looked_up, epoch) != epoch
                        {
                            this.add(process, code.start, code.end - code.start);
                        }
                    }
                }
                Event::Accesses { task, accesses } => {
                    for fetch in accesses.iter().filter(|it| it.kind == AccessKind::Fetch) {
                        this.add(task.process, fetch.address.0, fetch.size.clamp(1, PAGE));
                    }
                }
                Event::Exec { path, .. } => drop(this.programs.insert(path)),
                _ => {}
            }
        }
        Ok(this)
    }

    fn add(&mut self, process: ProcessId, address: u64, length: u64) {
        if let CodePlace::InImage(file, offset) = self.layout.find_code(process, address)
            && let Some(end) = offset.checked_add(length).filter(|_| length > 0)
            && self.seen.insert((file, offset, length))
        {
            self.stretches.entry(file).or_default().push(offset..end);
        }
    }

    /// The module of that name, or else the program, with the most pages that ran.
    fn choose(&self, names: &Names, wanted: Option<&str>) -> Result<FileId> {
        let file_names = names.file_names();
        let name_of = |file| file_names.get(file).map_or("", String::as_str);
        let best_of = |fits: &dyn Fn(&FileId) -> bool| {
            let fitting = self.stretches.iter().filter(|(file, _)| fits(file));
            fitting.max_by_key(|(_, code)| units(code.iter().cloned(), PAGE)).map(|it| *it.0)
        };
        let found = match wanted {
            None => best_of(&|&file| self.programs.contains(names.path(file))),
            Some(wanted) => {
                let name = |file: &FileId| names.path(*file).rsplit('/').next().unwrap_or_default();
                // `libc` names `libc.so.6`, but not `libcrypto.so.3`.
                let is_stem = |file: &FileId| {
                    name(file).strip_prefix(wanted).is_some_and(|rest| rest.starts_with(['.', '-']))
                };
                best_of(&|file| names.path(*file) == wanted || name(file) == wanted)
                    .or_else(|| best_of(&is_stem))
            }
        };
        found.ok_or_else(|| {
            let known: Vec<&str> = self.stretches.keys().map(name_of).collect();
            let complaint = match wanted {
                _ if known.is_empty() => {
                    "the trace does not say which files its code lies in: use a tape from `pagetape record`".into()
                }
                Some(wanted) => format!("no module named `{wanted}` ran; there are {}", some(&known)),
                None => format!("none of the program's own code ran; give --module one of {}", some(&known)),
            };
            Unfit(complaint).into()
        })
    }
}

/// How many aligned units of a size some stretches of code overlap.
fn units(code: impl Iterator<Item = Range<u64>>, size: u64) -> u64 {
    let units = code.flat_map(|code| code.start / size..=(code.end - 1) / size);
    units.collect::<FxHashSet<u64>>().len() as u64
}

impl FunctionOrder {
    /// Orders the functions of `module`, which is a path or a file's name. By default it is the
    /// executable that ran the most code. `debug_folders` may hold files with its symbols.
    ///
    /// # Errors
    /// If the trace cannot be read, leaves out instructions, or has no symbols for the module.
    pub fn of(trace: &dyn Trace, module: Option<&str>, debug_folders: &[PathBuf]) -> Result<Self> {
        if trace.metadata().omissions().is_some() {
            let engine = trace.metadata().engine.name();
            return Err(Unfit(format!(
                "the {engine} engine misses functions that share a page: record with --engine translate"
            ))
            .into());
        }
        if trace.metadata().redacted {
            return Err(Unfit("the tape has no symbols: record it without --redact".into()).into());
        }
        let (names, executed) = (Names::of(trace, debug_folders)?, Executed::of(trace)?);
        let file = executed.choose(&names, module)?;
        let module = names.file_names().remove(&file).unwrap_or_default();
        Self::laid_out(module, file, &executed.stretches[&file], &names)
    }

    fn laid_out(module: String, file: FileId, code: &[Range<u64>], names: &Names) -> Result<Self> {
        // The ordered functions follow on from one another, apart from all the rest.
        const FRESH: u64 = 1 << 62;
        let (mut symbols, mut places) = (Vec::new(), FxHashMap::default());
        let (mut next, mut function_bytes, mut moved, mut unnamed) = (FRESH, 0u64, Vec::new(), 0);
        for stretch in code {
            let found = names.symbol(file, stretch.start).filter(|(symbol, _)| {
                let is_word = !symbol.name.contains(|c: char| c.is_whitespace() || c.is_control());
                symbol.kind == SymbolKind::Function && !symbol.name.is_empty() && is_word
            });
            let Some((symbol, start)) = found.filter(|(symbol, _)| symbol.size < 1 << 30) else {
                unnamed += 1;
                moved.push(stretch.clone());
                continue;
            };
            let place = *places.entry(start).or_insert_with(|| {
                let alignment = 1 << (start | ALIGNMENT).trailing_zeros();
                let place = next.next_multiple_of(alignment);
                (next, function_bytes) = (place + symbol.size, function_bytes + symbol.size);
                symbols.push(symbol.name.clone());
                place
            });
            let first = place + stretch.start.wrapping_sub(start);
            moved.push(first..first + (stretch.end - stretch.start));
        }
        // A stripped program still exports some names, but those are not the ones to order.
        let (unnamed, all) = (unnamed as u64, code.len() as u64);
        if unnamed > all / 2 {
            return Err(Unfit(format!(
                "{module} is stripped: {} of its code that ran has no symbol. Record a build that \
                 has symbols, or install its debug file",
                percent(unnamed, all)
            ))
            .into());
        }
        let notes = (unnamed > all / 10).then(|| {
            format!(
                "{} of the code that ran has no symbol, and stays where it is",
                percent(unnamed, all)
            )
        });
        let [(pages_before, pages_after), (faults_before, faults_after)] = [PAGE, FAULT_AROUND]
            .map(|size| (units(code.iter().cloned(), size), units(moved.iter().cloned(), size)));
        let functions = symbols.len() as u64;
        let mut seen = FxHashSet::default();
        symbols.retain(|name| seen.insert(name.clone()));
        Ok(Self {
            module,
            functions,
            function_bytes,
            pages_before,
            pages_after,
            pages_saved: pages_before.saturating_sub(pages_after),
            faults_before,
            faults_after,
            notes: Vec::from_iter(notes),
            symbols,
        })
    }

    /// The text of the file that `linker` takes.
    pub fn file_for(&self, linker: Linker) -> String {
        let lines = |symbol: &String| match linker {
            Linker::Lld => vec![symbol.clone()],
            Linker::Gold => sections_of(symbol),
        };
        // Clang leaves each file's static constructors in one section of this name.
        let constructors = (linker == Linker::Gold).then(|| ".text.startup".into());
        let lines = constructors.into_iter().chain(self.symbols.iter().flat_map(lines));
        lines.map(|line| line + "\n").collect()
    }
}

/// The sections in which `-ffunction-sections` may have put a function. A linked file no longer
/// tells which, and gold passes over those that do not exist.
fn sections_of(symbol: &str) -> Vec<String> {
    if let Some((whole, _)) = symbol.rsplit_once(".cold") {
        return vec![format!(".text.unlikely.{whole}")];
    }
    // A constructor or destructor has two names, and its section has the second.
    let twins = [("C1E", "C2E"), ("C1I", "C2I"), ("D1E", "D2E")].into_iter();
    let twins = twins.filter(|(first, _)| symbol.starts_with("_Z") && symbol.contains(first));
    let names = twins.map(|(first, second)| symbol.replacen(first, second, 1));
    let names: Vec<String> = [symbol.into()].into_iter().chain(names).collect();
    let kinds = ["", "startup.", "hot.", "exit.", "unlikely."];
    names.iter().flat_map(|name| kinds.map(|kind| format!(".text.{kind}{name}"))).collect()
}

#[cfg(test)]
mod tests {
    use super::sections_of;

    #[test]
    fn gold_is_given_the_sections_that_gcc_names() {
        assert_eq!(sections_of("parse.cold"), [".text.unlikely.parse"]);
        assert!(sections_of("main").contains(&".text.startup.main".into()));
        assert!(sections_of("_ZN4BookC1Ev").contains(&".text._ZN4BookC2Ev".into()));
    }
}
