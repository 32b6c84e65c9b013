//! The names that a trace carries.

use std::path::{Path, PathBuf};

use pagetape_formats::{
    Backing, Event, FileId, Module, ProcessId, Result, SpaceChange, Symbol, SymbolKind, Trace,
};
use rustc_hash::FxHashMap;

use super::debug_files;
use super::sections::{Section, SectionKind};

/// Modules by file, and generated code by process.
#[derive(Default)]
pub(crate) struct Names {
    files: FxHashMap<FileId, Module>,
    paths: FxHashMap<FileId, String>,
    generated: FxHashMap<ProcessId, Module>,
    /// Only once they have been read.
    sections: FxHashMap<FileId, Vec<Section>>,
}

impl Names {
    /// Reads a trace for its names. `folders` may hold binaries and debug files.
    pub fn of(trace: &dyn Trace, folders: &[PathBuf]) -> Result<Self> {
        let mut names = Self::default();
        trace.outline()?.try_for_each(|event| event.map(|event| names.observe(&event)))?;
        names.fill_from_disk(folders);
        Ok(names)
    }

    /// Takes what `event` says of names. To see an event again changes nothing.
    pub fn observe(&mut self, event: &Event) {
        match event {
            Event::Names(module) => {
                let known = match (module.file, module.process) {
                    (Some(file), _) => self.files.entry(file).or_default(),
                    (None, Some(process)) => self.generated.entry(process).or_default(),
                    (None, None) => return,
                };
                if known.segments.is_empty() && known.symbols.is_empty()
                    || module.symbols.len() > known.symbols.len()
                {
                    *known = module.clone();
                    known.symbols.sort_by_key(|symbol| symbol.address);
                }
            }
            Event::Space { change: SpaceChange::Map(mapping), .. } => {
                if let Backing::File { file, path, .. } = &mapping.backing {
                    self.paths.entry(*file).or_insert_with(|| path.clone());
                }
            }
            _ => {}
        }
    }

    /// A recording that was cut off has build ids but no symbols. This reads them from the same
    /// builds, where those are at hand.
    fn fill_from_disk(&mut self, folders: &[PathBuf]) {
        for (file, module) in self.files.iter_mut().filter(|entry| entry.1.symbols.is_empty()) {
            let path = Path::new(self.paths.get(file).map_or("", String::as_str));
            let search = |suffices| debug_files::search(&module.build_id, path, folders, suffices);
            let found = search(|elf| elf.has_symbol_table).found.or_else(|| search(|_| true).found);
            module.symbols = found.map(|(_, elf)| elf.symbols(None)).unwrap_or_default();
        }
    }

    /// Reads each module's sections from a file of the same build.
    pub fn read_sections(&mut self, folders: &[PathBuf]) {
        for (&file, module) in &self.files {
            let path = Path::new(self.paths.get(&file).map_or("", String::as_str));
            let found = debug_files::search(&module.build_id, path, folders, |_| true).found;
            self.sections.insert(file, found.map(|(_, elf)| elf.sections()).unwrap_or_default());
        }
    }

    /// The kind of section at `offset` from the start of the module's image. Padding goes with the
    /// section after it, and the headers are read-only data.
    pub fn section(&self, file: FileId, offset: u64) -> Option<SectionKind> {
        let (sections, linked) = (self.sections.get(&file)?, self.linked(file, offset)?);
        let next = sections.get(sections.partition_point(|section| section.0.end <= linked))?;
        Some(if linked < sections[0].0.start { SectionKind::ReadOnlyData } else { next.1 })
    }

    /// Which modules' sections could not be read.
    pub fn section_notes(&self) -> Vec<String> {
        let names = self.file_names();
        let lacking = self.sections.iter().filter(|it| it.1.is_empty());
        let mut lacking: Vec<&str> = lacking.filter_map(|it| Some(&**names.get(it.0)?)).collect();
        lacking.sort_unstable();
        let note = match &lacking[..] {
            [] if self.files.is_empty() => {
                "the trace names no binaries, so it has no sections".into()
            }
            [] => return Vec::new(),
            _ => format!(
                "no sections for {}: no file has the build id that was traced. Give --debug-dir a \
                 folder with that build",
                crate::words::some(&lacking)
            ),
        };
        vec![note]
    }

    pub fn modules(&self) -> impl Iterator<Item = (FileId, &Module)> {
        self.files.iter().map(|(&file, module)| (file, module))
    }

    pub fn module(&self, file: FileId) -> Option<&Module> {
        self.files.get(&file)
    }

    /// Empty if it is unknown or redacted.
    pub fn path(&self, file: FileId) -> &str {
        self.paths.get(&file).map_or("", String::as_str)
    }

    /// The file's name, or its path if another file has the same name.
    pub fn file_names(&self) -> FxHashMap<FileId, String> {
        let name_of = |path: &'_ str| path.rsplit('/').next().unwrap_or_default().to_owned();
        let mut only_path: FxHashMap<String, Option<&str>> = FxHashMap::default();
        for path in self.paths.values() {
            let seen = only_path.entry(name_of(path)).or_insert(Some(path));
            *seen = seen.filter(|seen| seen == path);
        }
        let names = self.paths.iter().map(|(&file, path)| match name_of(path) {
            name if name.is_empty() => (file, format!("[file {}]", file.0)),
            name if only_path[&name].is_none() => (file, path.clone()),
            name => (file, name),
        });
        names.collect()
    }

    /// The address as linked of the byte at `offset` from the start of the module's image.
    pub fn linked(&self, file: FileId, offset: u64) -> Option<u64> {
        let first = self.module(file)?.segments.first()?;
        Some(offset.wrapping_add(first.address).wrapping_sub(first.offset))
    }

    /// Whether a segment holds the byte at `offset` from the start of the module's image.
    pub fn holds(&self, file: FileId, offset: u64) -> bool {
        self.linked(file, offset).zip(self.module(file)).is_some_and(|(linked, module)| {
            module.segments.iter().any(|part| linked.wrapping_sub(part.address) < part.size)
        })
    }

    /// The symbol at `offset` from the start of the module's image, and the offset of its start.
    pub fn symbol(&self, file: FileId, offset: u64) -> Option<(&Symbol, u64)> {
        let linked = self.linked(file, offset)?;
        let symbol = covering(self.module(file)?, linked)?;
        Some((symbol, offset.wrapping_sub(linked - symbol.address)))
    }

    /// For each variable that overlaps `length` bytes at `offset` from the start of the module's
    /// image, whether it covers them all.
    pub fn variables_in(
        &self,
        file: FileId,
        offset: u64,
        length: u64,
    ) -> impl Iterator<Item = bool> {
        let start = self.linked(file, offset).unwrap_or_default();
        let end = start.saturating_add(length);
        let symbols = self.module(file).map_or(&[][..], |module| &module.symbols);
        let end_of = |symbol: &Symbol| symbol.address.saturating_add(symbol.size);
        symbols[..symbols.partition_point(|symbol| symbol.address < end)]
            .iter()
            .rev()
            .take_while(move |symbol| symbol.address >= start || end_of(symbol) > start)
            .filter(|symbol| symbol.kind == SymbolKind::Variable)
            .map(move |symbol| symbol.address <= start && end_of(symbol) >= end)
    }

    /// The name that a JIT compiler gave the code at `address`.
    pub fn generated(&self, process: ProcessId, address: u64) -> Option<&Symbol> {
        covering(self.generated.get(&process)?, address)
    }
}

fn covering(module: &Module, address: u64) -> Option<&Symbol> {
    let after = module.symbols.partition_point(|symbol| symbol.address <= address);
    module.symbols[..after].last().filter(|symbol| address - symbol.address < symbol.size)
}
