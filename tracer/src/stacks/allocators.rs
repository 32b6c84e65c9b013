//! Finds allocators' functions by their symbols, in whatever file holds them.

use std::fs::File;
use std::path::Path;

use object::read::elf::{ElfFile64, Sym};
use object::{Endianness, Object, ObjectSection, ObjectSegment, ReadCache, elf};
use pagetape_formats::{Backing, Mapping, SpaceChange};
use rustc_hash::FxHashMap;

use crate::procfs;
use crate::ptrace::Tid;
use crate::space::Space;

/// Which of a function's arguments say what, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature {
    freed: Option<u8>,
    /// If there are two, the size is their product.
    size: [Option<u8>; 2],
    /// It stores the address through its first argument, and returns 0.
    pub stores_result: bool,
}

/// One call of an allocator. An address of 0 is none.
#[derive(Clone, Copy)]
pub struct Request {
    pub freed: u64,
    pub size: Option<u64>,
    pub stores_at: u64,
}

impl Signature {
    pub const MOST_ARGUMENTS: usize = 4;

    const fn allocates(size: u8) -> Self {
        Self { freed: None, size: [Some(size), None], stores_result: false }
    }

    const fn times(self, count: u8) -> Self {
        Self { size: [self.size[0], Some(count)], ..self }
    }

    const fn freeing(self, address: u8) -> Self {
        Self { freed: Some(address), ..self }
    }

    /// How many of the first arguments matter.
    pub fn arguments(self) -> usize {
        self.freed.max(self.size[0]).max(self.size[1]).map_or(0, |last| usize::from(last) + 1)
    }

    /// What a call with these arguments asks.
    #[inline]
    pub fn request(self, argument: impl Fn(usize) -> u64) -> Request {
        let value = |place: Option<u8>| place.map(|it| argument(it.into()));
        let count = value(self.size[1]).unwrap_or(1);
        Request {
            freed: value(self.freed).unwrap_or(0),
            size: value(self.size[0]).map(|size| size.saturating_mul(count)),
            stores_at: if self.stores_result { argument(0) } else { 0 },
        }
    }
}

const MALLOC: Signature = Signature::allocates(0);
const REALLOC: Signature = Signature::allocates(1).freeing(0);
const FREE: Signature = Signature { size: [None; 2], ..MALLOC.freeing(0) };
/// Those of jemalloc, its Rust crate, mimalloc and tcmalloc, where they do not take the C library's names.
const PREFIXES: [&str; 6] = ["je_", "_rjem_je_", "_rjem_", "mi_", "tc_", "__libc_"];

fn of_c_function(name: &str) -> Option<Signature> {
    let prefixed = PREFIXES.iter().find_map(|prefix| name.strip_prefix(prefix));
    Some(match (prefixed.unwrap_or(name), prefixed.is_some()) {
        ("malloc" | "valloc" | "pvalloc" | "mallocx", _) => MALLOC,
        ("calloc", _) => MALLOC.times(1),
        ("realloc" | "reallocf" | "rallocx", _) => REALLOC,
        ("reallocarray", _) => REALLOC.times(2),
        ("memalign" | "aligned_alloc", _) => Signature::allocates(1),
        ("posix_memalign", _) => Signature { stores_result: true, ..Signature::allocates(2) },
        ("free" | "cfree" | "free_sized" | "free_aligned_sized" | "dallocx" | "sdallocx", _) => {
            FREE
        }
        (_, false) => return None,
        ("zalloc" | "malloc_small" | "zalloc_small" | "malloc_aligned" | "zalloc_aligned", _)
        | ("new" | "newarray" | "new_nothrow" | "new_aligned" | "new_aligned_nothrow", _) => MALLOC,
        ("mallocn" | "calloc_aligned" | "new_n", _) => MALLOC.times(1),
        ("realloc_aligned" | "rezalloc" | "rezalloc_aligned" | "new_realloc", _) => REALLOC,
        ("reallocn" | "recalloc" | "new_reallocn", _) => REALLOC.times(2),
        ("heap_malloc" | "heap_zalloc" | "heap_malloc_small" | "heap_malloc_aligned", _) => {
            Signature::allocates(1)
        }
        ("heap_calloc" | "heap_mallocn", _) => Signature::allocates(1).times(2),
        ("heap_realloc", _) => Signature::allocates(2).freeing(1),
        ("free_size" | "free_aligned" | "free_size_aligned" | "delete" | "deletearray", _) => FREE,
        _ => return None,
    })
}

/// The global `operator new` and `operator delete`, without the placement forms.
fn of_cpp_operator(name: &str) -> Option<Signature> {
    let after = |starts: [&str; 2]| starts.iter().find_map(|start| name.strip_prefix(start));
    let (signature, rest) = match after(["_Znwm", "_Znam"]) {
        Some(rest) => (MALLOC, rest),
        None => (FREE, after(["_ZdlPv", "_ZdaPv"]).map(|it| it.strip_prefix('m').unwrap_or(it))?),
    };
    let rest = rest.strip_prefix("St11align_val_t").unwrap_or(rest);
    matches!(rest, "" | "RKSt9nothrow_t").then_some(signature)
}

/// The global allocator's entries. Newer compilers put a mangled path before them.
fn of_rust_function(name: &str) -> Option<Signature> {
    let name = Some(name).filter(|it| it.starts_with("__r") || it.starts_with("_RNvC"))?;
    let name = name.split_once(".llvm.").map_or(name, |(name, _)| name);
    match ["__rust_", "__rdl_", "__rg_"].iter().find_map(|it| name.rsplit_once(it))?.1 {
        "alloc" | "alloc_zeroed" => Some(MALLOC),
        "realloc" => Some(Signature::allocates(3).freeing(0)),
        "dealloc" => Some(FREE),
        _ => None,
    }
}

/// Each allocator's function in an ELF file, by its offset there.
fn read(path: &str) -> Option<Vec<(u64, Signature)>> {
    // Opening a device could block or act.
    let bytes = ReadCache::new(Path::new(path).is_file().then(|| File::open(path).ok())??);
    let file = ElfFile64::<Endianness, _>::parse(&bytes).ok()?;
    let table = Some(file.elf_symbol_table()).filter(|table| !table.is_empty());
    let (table, endian) = (table.unwrap_or(file.elf_dynamic_symbol_table()), file.endian());
    let strings = file.section_by_index(table.string_section()).ok()?.data().ok()?;
    // Their operators only call `malloc` and `free`, so following them too would gain nothing.
    let has_plain_operators = ["/libstdc++.so", "/libc++"].iter().any(|name| path.contains(name));
    let functions =
        table.iter().filter(|it| it.st_type() == elf::STT_FUNC && it.st_value(endian) != 0);
    let found = functions.filter_map(|symbol| {
        let rest = strings.get(symbol.st_name(endian) as usize..)?;
        // No allocator's name is nested, and most other names are.
        let name = Some(rest).filter(|rest| !rest.starts_with(b"_ZN"))?;
        let name = str::from_utf8(name.split(|&byte| byte == 0 || byte == b'@').next()?).ok()?;
        let operator = || of_cpp_operator(name).filter(|_| !has_plain_operators);
        let signature = of_c_function(name).or_else(operator).or_else(|| of_rust_function(name))?;
        let offset = file.segments().find_map(|segment| {
            let distance = symbol.st_value(endian).checked_sub(segment.address())?;
            let (start, length) = segment.file_range();
            (distance < length).then(|| start.saturating_add(distance))
        });
        Some((offset?, signature))
    });
    Some(found.collect())
}

/// What each file has been found to hold, by the number of its contents.
#[derive(Default)]
pub struct AllocatorSymbols(FxHashMap<u32, Vec<(u64, Signature)>>);

impl AllocatorSymbols {
    /// Keeps a space's allocators up to date with a change that its layout has taken.
    pub fn follow(&mut self, tid: Tid, space: &mut Space, change: &SpaceChange) {
        let (SpaceChange::Map(Mapping { range, .. }) | SpaceChange::Unmap(range)) = change else {
            return;
        };
        let range = range.start.0..range.end.0;
        space.allocators.extract_if(range.clone(), |_, _| true).for_each(drop);
        if let SpaceChange::Map(Mapping { backing: Backing::File { path, .. }, protection, .. }) =
            change
            && protection.execute
            && let Some(image) =
                space.layout.find(range.start).and_then(|(_, area)| area.data.image)
        {
            let functions = self.0.entry(image.contents).or_insert_with(|| {
                let deleted = format!("map_files/{:x}-{:x}", range.start, range.end);
                let names = [format!("root{path}"), deleted];
                names.iter().find_map(|name| read(&procfs::path(tid, name))).unwrap_or_default()
            });
            let functions = functions.iter().map(|it| (image.origin.wrapping_add(it.0), it.1));
            space.allocators.extend(functions.filter(|function| range.contains(&function.0)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn placement_operators_and_parts_of_functions_are_no_allocators() {
        assert_eq!(of_cpp_operator("_ZnamSt11align_val_tRKSt9nothrow_t"), Some(MALLOC));
        assert_eq!(of_cpp_operator("_ZdlPvmSt11align_val_t"), Some(FREE));
        assert_eq!(["_ZnwmPv", "_ZdlPvS_"].map(of_cpp_operator), [None; 2]);
        assert_eq!(["malloc.cold", "new", "xmalloc"].map(of_c_function), [None; 3]);
        assert_eq!(of_rust_function("_RNvCs1234_7___rustc12___rust_alloc"), Some(MALLOC));
        assert_eq!(of_rust_function("__rust_alloc_error_handler"), None);
    }
}
