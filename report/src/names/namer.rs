//! Puts names on a tape while it is recorded.

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use pagetape_formats::{
    AccessKind, Backing, Event, EventSink, FileId, Mapping, Module, ProcessId, Result, SpaceChange,
    Symbol, SymbolKind,
};
use rustc_hash::{FxHashMap, FxHashSet};

use super::debug_files;
use super::elf::Elf;
use super::perf_map::PerfMaps;

/// Passes events on to a sink, and adds the names in the files that the program maps as code.
///
/// A module's build id follows its mapping at once, so that even a recording that is cut off can
/// be matched with its binaries. [`Namer::finish`] adds the symbols: every variable, and the
/// functions that ran. A file that cannot be read simply gets no names.
pub struct Namer<S> {
    sink: S,
    files: BTreeMap<FileId, MappedFile>,
    pids: FxHashMap<ProcessId, u32>,
    perf_maps: PerfMaps,
    generated: Vec<(ProcessId, Vec<Symbol>)>,
    blocks: Vec<Range<u64>>,
    block_ran: Vec<bool>,
    /// How many blocks have yet to run.
    awaited: usize,
    /// Instructions that ran outside any block.
    fetches: FxHashSet<u64>,
}

#[derive(Default)]
struct MappedFile {
    /// The addresses and the file offset of each of its mappings, in any process.
    places: FxHashSet<(Range<u64>, u64)>,
    opened: bool,
    /// Its symbols are read while the program runs.
    reading: Option<(Module, JoinHandle<Vec<Symbol>>)>,
}

impl<S: EventSink> Namer<S> {
    /// A namer in front of `sink`.
    pub fn new(sink: S) -> Self {
        Self {
            sink,
            files: BTreeMap::new(),
            pids: FxHashMap::default(),
            perf_maps: PerfMaps::default(),
            generated: Vec::new(),
            blocks: Vec::new(),
            block_ran: Vec::new(),
            awaited: 0,
            fetches: FxHashSet::default(),
        }
    }

    /// What the tracer calls with a thread's id before it lets the thread end, since events reach
    /// a namer too late to look into a container. It is not covered by the promise of stability.
    #[doc(hidden)]
    pub fn on_thread_end(&self) -> Arc<dyn Fn(u32) + Send + Sync + RefUnwindSafe> {
        let maps = self.perf_maps.clone();
        Arc::new(move |tid| _ = maps.open(tid))
    }

    /// Adds the symbols and gives the sink back.
    ///
    /// # Errors
    /// If the sink fails.
    pub fn finish(mut self) -> Result<S> {
        let code = self.code_that_ran();
        let ran = |start: u64, size: u64| {
            let next = code.get(code.partition_point(|stretch| stretch.end <= start));
            next.is_some_and(|stretch| stretch.start < start.saturating_add(size))
        };
        for file in self.files.into_values() {
            let Some((mut module, reader)) = file.reading else { continue };
            let biases = biases(&module, &file.places);
            module.symbols = reader.join().unwrap_or_default();
            module.symbols.retain(|symbol| {
                symbol.kind == SymbolKind::Variable
                    || biases.iter().any(|&by| ran(symbol.address.wrapping_add(by), symbol.size))
            });
            self.sink.push(Event::Names(module))?;
        }
        for (process, mut symbols) in self.generated {
            symbols.retain(|symbol| ran(symbol.address, symbol.size));
            let mut module = Module::default();
            (module.process, module.symbols) = (Some(process), symbols);
            self.sink.push(Event::Names(module))?;
        }
        Ok(self.sink)
    }

    /// Disjoint ranges, by address.
    fn code_that_ran(&self) -> Vec<Range<u64>> {
        let blocks = self.blocks.iter().zip(&self.block_ran).filter(|block| *block.1);
        let fetches = self.fetches.iter().map(|&address| address..address.saturating_add(1));
        let mut code: Vec<_> = blocks.map(|block| block.0.clone()).chain(fetches).collect();
        code.sort_unstable_by_key(|range| range.start);
        code.dedup_by(|later, kept| {
            let joins = later.start <= kept.end;
            kept.end = if joins { kept.end.max(later.end) } else { kept.end };
            joins
        });
        code
    }

    /// Notes a mapping, and gives the module's header if this is the first to show it as code.
    fn mapped(&mut self, process: ProcessId, mapping: &Mapping) -> Option<Module> {
        let Backing::File { file: id, path, offset } = &mapping.backing else { return None };
        if !mapping.protection.execute {
            return None;
        }
        let range = mapping.range.start.0..mapping.range.end.0;
        let file = self.files.entry(*id).or_default();
        file.places.insert((range.clone(), *offset));
        if std::mem::replace(&mut file.opened, true) {
            return None;
        }
        let elf = open_as_seen_by(self.pids.get(&process).copied(), path, &range)?;
        let mut module = Module::default();
        module.file = Some(*id);
        (module.build_id, module.segments) = (elf.build_id.clone(), elf.segments.clone());
        let path = PathBuf::from(path);
        let reader = std::thread::Builder::new().spawn(move || all_symbols(&elf, &path));
        file.reading = reader.ok().map(|reader| (module.clone(), reader));
        Some(module)
    }
}

/// The process may have another root folder, or a file that has since been deleted.
fn open_as_seen_by(pid: Option<u32>, path: &str, range: &Range<u64>) -> Option<Elf> {
    let through_process = pid.and_then(|pid| {
        let seen = match path.ends_with(" (deleted)") {
            true => format!("/proc/{pid}/map_files/{:x}-{:x}", range.start, range.end),
            false => format!("/proc/{pid}/root{path}"),
        };
        Elf::open(Path::new(&seen))
    });
    through_process.or_else(|| Elf::open(Path::new(path)))
}

fn all_symbols(elf: &Elf, path: &Path) -> Vec<Symbol> {
    let search = || debug_files::search(&elf.build_id, path, &[], |file| file.has_symbol_table);
    let debug_file = if elf.has_symbol_table { None } else { search().found };
    elf.symbols(debug_file.as_ref().map(|found| &found.1))
}

/// What may have been added to the module's linked addresses. Segments can share a page of the
/// file, so there may be too many, which only keeps a few more names.
fn biases(module: &Module, places: &FxHashSet<(Range<u64>, u64)>) -> FxHashSet<u64> {
    let mut biases = FxHashSet::default();
    for (range, offset) in places {
        let end = offset.saturating_add(range.end.saturating_sub(range.start));
        let shown = module.segments.iter().filter(|segment| {
            segment.offset < end && *offset < segment.offset.saturating_add(segment.size)
        });
        let origin = range.start.wrapping_sub(*offset);
        biases.extend(shown.map(|s| origin.wrapping_add(s.offset).wrapping_sub(s.address)));
    }
    biases
}

impl<S: EventSink> EventSink for Namer<S> {
    fn push(&mut self, event: Event) -> Result<()> {
        let mut header = None;
        match &event {
            Event::Run(run) if self.awaited > 0 => {
                for block in &run.blocks {
                    if let Some(ran @ false) = self.block_ran.get_mut(block.0 as usize) {
                        (*ran, self.awaited) = (true, self.awaited - 1);
                    }
                }
            }
            Event::Blocks(blocks) => {
                self.blocks.extend(blocks.iter().map(|block| {
                    let length = block.instructions().map(|one| u64::from(one.length)).sum();
                    block.start().0..block.start().0.saturating_add(length)
                }));
                self.block_ran.resize(self.blocks.len(), false);
                self.awaited += blocks.len();
            }
            Event::Accesses { accesses, .. } => {
                let fetches = accesses.iter().filter(|access| access.kind == AccessKind::Fetch);
                self.fetches.extend(fetches.map(|fetch| fetch.address.0));
            }
            // A filtered trace may log nothing else of a function that only calls others.
            Event::Stacks(stacks) => {
                self.fetches.extend(stacks.frames.iter().map(|it| it.address.0))
            }
            Event::Space { process, change: SpaceChange::Map(mapping) } => {
                header = self.mapped(*process, mapping);
            }
            Event::ProcessStart { process, pid, .. } => {
                self.pids.insert(*process, *pid);
            }
            Event::ProcessExit { process, .. } => {
                let symbols = self.pids.remove(process).and_then(|pid| self.perf_maps.read(pid));
                self.generated.extend(symbols.map(|symbols| (*process, symbols)));
            }
            _ => {}
        }
        self.sink.push(event)?;
        header.map_or(Ok(()), |module| self.sink.push(Event::Names(module)))
    }

    fn flush(&mut self) -> Result<()> {
        self.sink.flush()
    }

    fn stored_bytes(&self) -> u64 {
        self.sink.stored_bytes()
    }
}
