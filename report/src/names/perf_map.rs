//! The `/tmp/perf-PID.map` in which a JIT compiler names its code: `START SIZE NAME` on each line.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pagetape_formats::{Symbol, SymbolKind};

use super::elf::open_regular;

const MOST_BYTES: u64 = 256 << 20;

/// The maps of processes that are ending, by the ids that we know them by.
///
/// In a container, a map's name holds the process's id inside, and its `/tmp` may vanish with it.
/// Only a live process tells either, so its map is opened then, and read later.
#[derive(Clone, Default)]
pub(super) struct PerfMaps(Arc<Mutex<BTreeMap<u32, File>>>);

impl PerfMaps {
    fn files(&self) -> MutexGuard<'_, BTreeMap<u32, File>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Opens the map of a live thread's process, if it has one.
    pub fn open(&self, tid: u32) -> Option<()> {
        let status = std::fs::read_to_string(format!("/proc/{tid}/status")).ok()?;
        // One id for each nested namespace, from ours to the process's own.
        let ids = status.lines().find_map(|line| line.strip_prefix("NStgid:"))?;
        let (outer, inner) = (ids.split_whitespace().next()?, ids.split_whitespace().last()?);
        let file = open_regular(Path::new(&format!("/proc/{tid}/root/tmp/perf-{inner}.map")))?;
        self.files().insert(outer.parse().ok()?, file);
        Some(())
    }

    /// The symbols of a process that has ended or been left, if it wrote any.
    pub fn read(&self, pid: u32) -> Option<Vec<Symbol>> {
        self.open(pid);
        let opened = self.files().remove(&pid);
        let file = opened.or_else(|| open_regular(Path::new(&format!("/tmp/perf-{pid}.map"))))?;
        let mut text = Vec::new();
        file.take(MOST_BYTES).read_to_end(&mut text).ok()?;
        Some(parse(&String::from_utf8_lossy(&text)))
    }
}

/// Symbols by address. Where code was replaced, the later line holds.
fn parse(text: &str) -> Vec<Symbol> {
    let mut symbols: BTreeMap<u64, Symbol> = BTreeMap::new();
    for symbol in text.lines().filter_map(parse_line) {
        while let Some((&start, old)) = symbols.range(..symbol.address + symbol.size).next_back()
            && start + old.size > symbol.address
        {
            symbols.remove(&start);
        }
        symbols.insert(symbol.address, symbol);
    }
    symbols.into_values().collect()
}

fn parse_line(line: &str) -> Option<Symbol> {
    let hex = |text: &str| u64::from_str_radix(text.trim_start_matches("0x"), 16).ok();
    let (start, rest) = line.trim().split_once(char::is_whitespace)?;
    let (size, name) = rest.trim_start().split_once(char::is_whitespace)?;
    let (start, size) = (hex(start)?, hex(size)?);
    start.checked_add(size).filter(|_| size > 0)?;
    Some(Symbol::new(SymbolKind::Function, start, size, name.trim_start().into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_lines_replace_the_code_that_they_overlap_and_broken_lines_are_skipped() {
        let text = "1000 20 old\n0x2000  0x10 JS:* add a.js:1\r\nnonsense\n1010 40 new\n\
                    ffffffffffffffff 2 wraps\n3000 0 empty\n4000 1";
        let symbols = parse(text);
        let read: Vec<_> = symbols.iter().map(|s| (s.address, s.size, s.name.as_str())).collect();
        assert_eq!(read, [(0x1010, 0x40, "new"), (0x2000, 0x10, "JS:* add a.js:1")]);
    }
}
