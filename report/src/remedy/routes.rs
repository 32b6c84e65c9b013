//! How each mapping can get huge pages, which depends on who made it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pagetape_formats::HugePageMode;
use rustc_hash::FxHashMap;

use super::huge_pages::Saving;
use super::misses::FirstTouch;
use crate::attribution::{Ranker, Watcher};
use crate::names::{Names, RegionId, shorten};
use crate::tally::{Code, Known};
use crate::words::counted;

const SETTING: &str = "/sys/kernel/mm/transparent_hugepage/enabled";
/// glibc aligns the heaps of threads to their greatest size.
const ARENA_BYTES: u64 = 64 << 20;
const HEADER_BYTES: u64 = 64;
/// Instructions this near are taken to be of one function, since the C library is mostly stripped.
const FUNCTION_BYTES: u64 = 2048;
const LONGEST_NAME: usize = 60;

/// Who decides whether a mapping asks for huge pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Owner {
    /// The program asks, and the host does not grant.
    Host,
    Glibc,
    /// With the variable that it reads, which has its symbols' prefix.
    Jemalloc(&'static str),
    Mimalloc,
    Jvm,
    /// A runtime that has no option for it.
    Runtime,
    Program,
}

/// Each owner with how its library's name starts, and how one of its symbols does.
const ALLOCATORS: [(Owner, &str, &str); 6] = [
    (Owner::Jvm, "libjvm.so", "JNI_CreateJavaVM"),
    (Owner::Runtime, "libgo.so", "runtime.mallocgc"),
    (Owner::Runtime, "libnode.so", "_ZN2v88internal4Heap"),
    (Owner::Jemalloc("_RJEM_MALLOC_CONF"), "librjem", "_rjem_"),
    (Owner::Jemalloc("MALLOC_CONF"), "libjemalloc", "je_arena_"),
    (Owner::Mimalloc, "libmimalloc", "_mi_malloc_generic"),
];

/// One change, and what it saves.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub(super) action: String,
    pub(super) saving: Saving,
}

/// What one owner's mappings would save.
#[derive(Default)]
struct Share {
    saving: Saving,
    /// The part in the heaps of glibc's threads.
    in_arenas: Saving,
    by_place: BTreeMap<String, Saving>,
}

/// What a trace's modules tell of who maps its memory.
struct Modules<'a> {
    names: &'a Names,
    /// Who maps what glibc does not.
    allocator: Option<Owner>,
    has_shared_glibc: bool,
    /// The heap is not glibc's, so nothing makes it grow by huge pages.
    has_foreign_heap: bool,
}

impl<'a> Modules<'a> {
    fn new(names: &'a Names) -> Self {
        let files = names.file_names();
        let has = |library: &str, symbol: &str| {
            files.keys().any(|&file| {
                let symbols = names.module(file).map_or(&[][..], |module| &module.symbols);
                file_name(names.path(file)).starts_with(library)
                    || symbols.iter().any(|it| it.name.starts_with(symbol))
            })
        };
        Self {
            names,
            allocator: ALLOCATORS.iter().find(|it| has(it.1, it.2)).map(|it| it.0),
            has_shared_glibc: files.keys().any(|&file| is_glibc(names.path(file))),
            has_foreign_heap: has("libtcmalloc", "tc_malloc") || has("ld-musl", "__malloc_context"),
        }
    }

    /// glibc's `malloc` is the first to touch its mappings: it stores a header at the start, and
    /// unlike `memset` or a loop it does not go on to the next page.
    fn is_mallocs(&self, FirstTouch { code, address, stores, next }: FirstTouch) -> bool {
        let Code::InFile { file, offset } = code else { return false };
        let goes_on = matches!(next, Some(Code::InFile { file: other, offset: near })
            if other == file && near.abs_diff(offset) < FUNCTION_BYTES);
        stores
            && address % 4096 < HEADER_BYTES
            && (!goes_on || address % ARENA_BYTES < HEADER_BYTES && address % 4096 != 0)
            && (is_glibc(self.names.path(file))
                || !self.has_shared_glibc && self.allocator.is_none())
    }

    fn owner(&self, mapping: &str, first_touch: Option<FirstTouch>) -> Option<Owner> {
        match self.allocator {
            _ if mapping.starts_with("[heap]") => (!self.has_foreign_heap).then_some(Owner::Glibc),
            _ if !mapping.starts_with("[anon") => Some(Owner::Program),
            _ if first_touch.is_some_and(|touch| self.is_mallocs(touch)) => Some(Owner::Glibc),
            allocator => allocator.or(Some(Owner::Program)),
        }
    }
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}

fn is_glibc(path: &str) -> bool {
    ["libc.so.6", "libc-2."].iter().any(|start| file_name(path).starts_with(start))
}

/// For each mapping that the program made itself, the line that did, if the trace tells.
fn mapping_lines(
    base: &Watcher<'_>,
    names: &Names,
    folders: &[PathBuf],
) -> FxHashMap<RegionId, String> {
    let is_direct = |site| base.tracker.requests.get(site).is_some_and(|it| it.allocations == 0);
    let mut sites: Vec<_> = base.tally.sites.iter().filter(|it| is_direct(&it.0.1)).collect();
    if sites.is_empty() {
        return FxHashMap::default();
    }
    sites.sort_unstable_by_key(|&(&key, &count)| (count, key));
    let mut ranker =
        Ranker::new(Known { layout: &base.layout, names }, folders).with_causes(&base.tracker);
    let labels = ranker.site_labels();
    let line =
        |((region, site), _): (&(RegionId, _), _)| Some((*region, labels.get(site)?.0.clone()));
    sites.into_iter().filter_map(line).collect()
}

/// The change that saves most, from the walks on the recording `host` and with huge pages wherever
/// they can go.
pub(crate) fn best_route(
    [base, transparent]: [&Watcher<'_>; 2],
    names: &Names,
    host: Option<HugePageMode>,
    debug_folders: &[PathBuf],
) -> Option<Route> {
    let (modules, lines) = (Modules::new(names), mapping_lines(base, names, debug_folders));
    let is_granted = host.is_some_and(|mode| mode != HugePageMode::Never);
    let mut shares: BTreeMap<Owner, Share> = BTreeMap::new();
    for (index, mapping) in base.layout.region_names(names).iter().enumerate() {
        let region = RegionId::from_index(index);
        let (before, after) = (base.misses.of(region), transparent.misses.of(region));
        let owner = match modules.owner(mapping, before.first_touch) {
            _ if after.in_huge_pages == 0 => continue,
            _ if !is_granted && base.advised.contains(&region) => Owner::Host,
            _ if lines.contains_key(&region) => Owner::Program,
            Some(owner) => owner,
            None => continue,
        };
        let (share, saving) = (shares.entry(owner).or_default(), Saving::between(before, after));
        let place = match lines.get(&region) {
            Some(line) => format!("the memory mapped at {}", shorten(line, LONGEST_NAME)),
            None => shorten(mapping, LONGEST_NAME),
        };
        share.saving.add(saving);
        share.by_place.entry(place).or_default().add(saving);
        let is_arena = |touch: FirstTouch| touch.address % ARENA_BYTES < HEADER_BYTES;
        if before.first_touch.is_some_and(is_arena) {
            share.in_arenas.add(saving);
        }
    }
    let time = |share: &Share| share.saving.likely_time();
    let (owner, share) = shares.into_iter().max_by(|a, b| time(&a.1).total_cmp(&time(&b.1)))?;
    Some(Route { action: action(owner, &share, host), saving: share.saving })
}

fn action(owner: Owner, share: &Share, host: Option<HugePageMode>) -> String {
    // With this, the heaps of threads are mapped whole, and so are asked for as a whole.
    const PADDING: &str = "glibc.malloc.top_pad=0x4000000";
    // glibc 2.36 compares the host's mode without ending the string, so the tunable works only if a
    // stale byte of the stack is 0. Lazy binding is what leaves others there.
    const EAGER: &str = "LD_BIND_NOW=1";
    let request = match owner {
        Owner::Host => return format!("Set {SETTING} to madvise: the program asks already."),
        Owner::Runtime => return format!("Set {SETTING} to always."),
        // glibc's own option does nothing in this mode, where only the small steps are in the way.
        Owner::Glibc if host == Some(HugePageMode::Always) => {
            format!("Run it with GLIBC_TUNABLES={PADDING}")
        }
        Owner::Glibc if share.in_arenas.likely_time() > share.saving.likely_time() / 10.0 => {
            format!("Run it with GLIBC_TUNABLES=glibc.malloc.hugetlb=1:{PADDING} {EAGER}")
        }
        Owner::Glibc => format!("Run it with GLIBC_TUNABLES=glibc.malloc.hugetlb=1 {EAGER}"),
        Owner::Jemalloc(variable) => format!("Run it with {variable}=thp:always"),
        Owner::Mimalloc => "Run it with MIMALLOC_LARGE_OS_PAGES=1".into(),
        Owner::Jvm => "Run java with -XX:+UseTransparentHugePages".into(),
        Owner::Program => format!("Call madvise(MADV_HUGEPAGE) on {}", places(share)),
    };
    match host {
        Some(HugePageMode::Never) => format!("{request}, and set {SETTING} to madvise."),
        _ => request + ".",
    }
}

/// The mapping that saves most, and how many others save a tenth as much.
fn places(share: &Share) -> String {
    let times =
        || share.by_place.iter().map(|(name, saving)| (name.as_str(), saving.likely_time()));
    let (name, most) = times().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
    match times().filter(|other| other.1 > most / 10.0).count() {
        0 | 1 => name.into(),
        all => format!("{name} and {}", counted(all as u64 - 1, "other")),
    }
}
