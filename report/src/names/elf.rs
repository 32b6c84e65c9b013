//! What an ELF file says of itself. Only its headers and symbol tables are read.

use std::fs::File;
use std::path::Path;

use addr2line::gimli;
use object::read::elf::{ElfFile64, SectionHeader, Sym};
use object::{Endianness, Object, ObjectSection, ObjectSegment, ReadCache, elf};
use pagetape_formats::{Segment, Symbol, SymbolKind};

use super::sections::{Section, SectionKind};

type Parsed<'a> = ElfFile64<'a, Endianness, &'a ReadCache<File>>;

/// An open 64-bit ELF file.
pub(crate) struct Elf {
    bytes: ReadCache<File>,
    /// Empty if it has none.
    pub build_id: Vec<u8>,
    pub segments: Vec<Segment>,
    /// The name that `.gnu_debuglink` gives its separate debug file.
    pub debug_link: Option<String>,
    /// Whether it has all its symbols, and not only the exported ones.
    pub has_symbol_table: bool,
    pub has_lines: bool,
}

/// Opens `path` if it is a regular file. Opening a pipe or a device could block or act.
pub(crate) fn open_regular(path: &Path) -> Option<File> {
    path.metadata().ok()?.is_file().then(|| File::open(path).ok())?
}

impl Elf {
    pub fn open(path: &Path) -> Option<Self> {
        let bytes = ReadCache::new(open_regular(path)?);
        let file = Parsed::parse(&bytes).ok()?;
        let build_id = file.build_id().ok().flatten().unwrap_or_default().to_vec();
        let segments = file
            .segments()
            .map(|segment| Segment::new(segment.file_range().0, segment.address(), segment.size()))
            .collect();
        let link = file.gnu_debuglink().ok().flatten();
        let debug_link = link.map(|(name, _)| String::from_utf8_lossy(name).into_owned());
        let has_symbol_table = !file.elf_symbol_table().is_empty();
        let has_lines = file.section_by_name(".debug_line").is_some();
        Some(Self { bytes, build_id, segments, debug_link, has_symbol_table, has_lines })
    }

    /// Its functions and variables by address, one name for each address. The names come from
    /// `debug_file` if there is one. A function that only the unwind table knows has an empty name.
    pub fn symbols(&self, debug_file: Option<&Self>) -> Vec<Symbol> {
        let mut symbols = debug_file.unwrap_or(self).named_symbols().unwrap_or_default();
        // Of several names for one address, the one that a programmer would write comes first.
        let underscores = |name: &str| name.len() - name.trim_start_matches('_').len();
        let rank = |s: &Symbol| (s.address, s.size == 0, underscores(&s.name), s.name.len());
        symbols.extend(
            (self.function_starts().unwrap_or_default().into_iter())
                .map(|start| Symbol::new(SymbolKind::Function, start, 0, String::new())),
        );
        symbols.sort_by_key(|symbol| (symbol.address, symbol.name.is_empty(), rank(symbol)));
        symbols.dedup_by(|later, kept| later.address - kept.address < kept.size.max(1));
        self.stretch_unsized(&mut symbols);
        symbols
    }

    /// By address. A separate debug file has the same ones as its binary.
    pub fn sections(&self) -> Vec<Section> {
        let Ok(file) = Parsed::parse(&self.bytes) else { return Vec::new() };
        let sections = file.sections().filter(|section| section.size() > 0).filter_map(|section| {
            let flags = section.elf_section_header().sh_flags(file.endian());
            let end = section.address().checked_add(section.size())?;
            Some((section.address()..end, SectionKind::of(section.name().ok()?, flags)?))
        });
        let mut sections: Vec<Section> = sections.collect();
        sections.sort_by_key(|section| section.0.start);
        sections
    }

    /// Lets a label without a size reach to the next symbol, or to the end of its segment.
    fn stretch_unsized(&self, symbols: &mut Vec<Symbol>) {
        let mut next = u64::MAX;
        for symbol in symbols.iter_mut().rev() {
            if symbol.size == 0 {
                let room = self.segments.iter().find_map(|segment| {
                    segment.size.checked_sub(symbol.address.checked_sub(segment.address)?)
                });
                symbol.size = room.unwrap_or(0).min(next - symbol.address);
            }
            next = symbol.address;
        }
        symbols.retain(|symbol| symbol.size > 0);
    }

    fn named_symbols(&self) -> Option<Vec<Symbol>> {
        let file = Parsed::parse(&self.bytes).ok()?;
        let endian = file.endian();
        let table = match self.has_symbol_table {
            true => file.elf_symbol_table(),
            false => file.elf_dynamic_symbol_table(),
        };
        // Asking the table for each name would cost a system call a name.
        let strings = file.section_by_index(table.string_section()).ok()?.data().ok()?;
        let symbols = table.enumerate().filter_map(|(index, entry)| {
            let section = table.symbol_section(endian, entry, index).ok()??;
            let size = entry.st_size(endian);
            let kind = match entry.st_type() {
                elf::STT_FUNC | elf::STT_GNU_IFUNC => SymbolKind::Function,
                elf::STT_OBJECT if size > 0 => SymbolKind::Variable,
                elf::STT_NOTYPE => {
                    let section = file.section_by_index(section).ok()?;
                    (section.kind() == object::SectionKind::Text).then_some(SymbolKind::Function)?
                }
                _ => return None,
            };
            let rest = strings.get(entry.st_name(endian) as usize..)?;
            let name = rest.split(|&byte| byte == 0 || byte == b'@').next()?;
            let name = String::from_utf8_lossy(name).into_owned();
            Some(Symbol::new(kind, entry.st_value(endian), size, name))
        });
        Some(symbols.collect())
    }

    /// Stripping leaves the unwind table, which still tells one function from the next.
    fn function_starts(&self) -> Option<Vec<u64>> {
        let file = Parsed::parse(&self.bytes).ok()?;
        let section = file.section_by_name(".eh_frame_hdr")?;
        let bases = gimli::BaseAddresses::default().set_eh_frame_hdr(section.address());
        let header = gimli::EhFrameHdr::new(section.data().ok()?, gimli::LittleEndian);
        let header = header.parse(&bases, 8).ok()?;
        let table = header.table()?;
        let mut entries = table.iter(&bases);
        let mut starts = Vec::new();
        while let Ok(Some((start, _))) = entries.next() {
            starts.push(start.direct().ok()?);
        }
        Some(starts)
    }
}
