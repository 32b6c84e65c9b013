//! Which mapping lies at an address, as the address spaces change.
//!
//! The unit is a *region*: what a person would call one thing. All the segments of a library are
//! one region, a heap stays one as it grows, and a mapping stays itself when `mremap` moves it.
//! Two layouts that saw the same events number their regions alike.

use std::ops::Range;

use pagetape_formats::address_space::{AddressSpace, Area, Payload, SpaceTable};
use pagetape_formats::{
    AddrRange, Backing, Event, FileId, Mapping, ProcessId, Protection, SpaceChange,
};
use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::Names;
use crate::words::bytes;

/// How many mappings may lie between two segments of one module.
const SEGMENT_SEARCH: usize = 16;
/// A thread's stack starts with a guard of at most this size.
const MOST_GUARD: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RegionId(u32);

impl RegionId {
    /// Addresses that no known mapping holds.
    pub const UNKNOWN: Self = Self(0);

    pub fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A file in memory. `base` is where its first byte lies, or would lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Image {
    pub file: FileId,
    pub base: u64,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Kind {
    Unknown,
    File,
    Anonymous { reserved: bool },
    ThreadStack,
    Heap,
    Stack,
    Shared,
    Kernel(String),
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Region {
    kind: Kind,
    /// The file's image. For other memory, the image that it follows and whose `.bss` it may be.
    image: Option<Image>,
    start: u64,
    size: u64,
    /// The name of the executable in whose space it lies.
    program: String,
}

/// What an area of an address space belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Part {
    region: RegionId,
    /// The image whose code lies here, or lay here before a copy was put in its place.
    code: Option<Image>,
    /// How far `mremap` has moved it, with wrapping.
    moved: u64,
}

impl Payload for Part {
    fn moved(&self, distance: u64) -> Self {
        let code =
            self.code.map(|image| Image { base: image.base.wrapping_add(distance), ..image });
        Self { code, moved: self.moved.wrapping_add(distance), ..*self }
    }
}

#[derive(Default)]
struct Process {
    areas: AddressSpace<Part>,
    /// Modules' code that was unmapped, and may be about to come back as a copy.
    unmapped_code: AddressSpace<Part>,
    program: String,
    heap: Option<RegionId>,
}

/// Where an instruction lies.
pub(crate) enum CodePlace {
    /// So far from the start of a file's image.
    InImage(FileId, u64),
    /// So far from the start of a region.
    InRegion(RegionId, u64),
}

/// The address spaces of a trace at one moment, and every region that they ever had.
pub(crate) struct Layout {
    regions: Vec<Region>,
    /// A program that maps the same addresses again and again makes only one region.
    ids: FxHashMap<Region, RegionId>,
    spaces: SpaceTable<Process>,
    /// The areas of data and of code that were found last. Callers ask for both in turn.
    last: [Option<(ProcessId, Range<u64>, Part)>; 2],
}

impl Default for Layout {
    fn default() -> Self {
        let program = String::new();
        Self {
            regions: vec![Region { kind: Kind::Unknown, image: None, start: 0, size: 0, program }],
            ids: FxHashMap::default(),
            spaces: SpaceTable::default(),
            last: [None, None],
        }
    }
}

impl Layout {
    /// Whether `event` can change a layout.
    pub fn is_changed_by(event: &Event) -> bool {
        use Event::{Exec, ProcessExit, ProcessStart, Space};
        matches!(event, Space { .. } | ProcessStart { .. } | Exec { .. } | ProcessExit { .. })
    }

    pub fn observe(&mut self, event: &Event) {
        if !Self::is_changed_by(event) {
            return;
        }
        self.last = [None, None];
        match event {
            Event::ProcessStart { process, origin, .. } => {
                self.spaces.start(*process, *origin, |parent| Process {
                    areas: parent.areas.fork(),
                    unmapped_code: parent.unmapped_code.clone(),
                    program: parent.program.clone(),
                    heap: parent.heap,
                });
            }
            Event::Exec { process, path } => {
                self.spaces.leave(*process);
                self.spaces.get_or_default(*process).program = file_name(path);
            }
            Event::ProcessExit { process, .. } => drop(self.spaces.leave(*process)),
            Event::Space { process, change } => {
                let mut space = std::mem::take(self.spaces.get_or_default(*process));
                self.change(&mut space, change);
                *self.spaces.get_or_default(*process) = space;
            }
            _ => {}
        }
    }

    fn change(&mut self, space: &mut Process, change: &SpaceChange) {
        let (mut region, mut replaced) = (RegionId::UNKNOWN, Vec::new());
        match change {
            SpaceChange::Map(mapping) => {
                region = self.region_for(space, mapping);
                replaced = space.code_replaced_by(&mapping.range);
            }
            SpaceChange::Remap { from, to, .. } => {
                if let Some((_, area)) = space.areas.find(from.start.0) {
                    let size = &mut self.regions[area.data.region.index()].size;
                    *size = to.end.0.saturating_sub(to.start.0).max(*size);
                }
                replaced = space.code_replaced_by(to);
            }
            SpaceChange::Unmap(range) => {
                let code = code_in(&space.areas, range);
                code.for_each(|(part, area)| space.unmapped_code.insert(part, area));
            }
            _ => self.notice_thread_stack(space, change),
        }
        space.areas.apply(change, |_, _| Part { region, code: self.file_image(region), moved: 0 });
        // Loaders that want text on huge pages put an anonymous copy in its place. Its functions
        // still lie where they did.
        for (range, old) in replaced {
            space.areas.update(range, |new| new.data.code = new.data.code.or(old.data.code));
        }
    }

    /// The C library makes a thread's stack by opening all of a reservation but its guard.
    fn notice_thread_stack(&mut self, space: &Process, change: &SpaceChange) {
        if let SpaceChange::Protect(range, Protection { write: true, .. }) = change
            && let Some((whole, area)) = space.areas.find(range.start.0)
            && let region = &mut self.regions[area.data.region.index()]
            && region.kind == (Kind::Anonymous { reserved: true })
            && whole.end == range.end.0
            && (1..=MOST_GUARD).contains(&range.start.0.wrapping_sub(region.start))
        {
            region.kind = Kind::ThreadStack;
        }
    }

    fn region_for(&mut self, space: &mut Process, mapping: &Mapping) -> RegionId {
        let start = mapping.range.start.0;
        let size = mapping.range.end.0.saturating_sub(start);
        let before = space.areas.find(start.wrapping_sub(1));
        let before = before.map(|(_, area)| &self.regions[area.data.region.index()]);
        let mut image = before.filter(|region| region.kind == Kind::File).and_then(|r| r.image);
        let kind = match &mapping.backing {
            Backing::File { file, path, offset } => {
                if space.program.is_empty() {
                    space.program = file_name(path);
                }
                if let Some(region) = self.earlier_segment(space, start, *file, *offset) {
                    return region;
                }
                image = Some(Image { file: *file, base: start.wrapping_sub(*offset) });
                Kind::File
            }
            Backing::Heap if let Some(heap) = space.heap => return heap,
            Backing::Heap => Kind::Heap,
            Backing::Stack => Kind::Stack,
            Backing::SharedMemory { .. } => Kind::Shared,
            Backing::Kernel(name) => Kind::Kernel(name.clone()),
            _ => Kind::Anonymous { reserved: mapping.protection == Protection::default() },
        };
        let is_heap = kind == Kind::Heap;
        let region = Region { kind, image, start, size, program: space.program.clone() };
        let id = *self.ids.entry(region).or_insert_with_key(|region| {
            self.regions.push(region.clone());
            RegionId(self.regions.len() as u32 - 1)
        });
        space.heap = if is_heap { Some(id) } else { space.heap };
        id
    }

    /// The region of the image to which a mapping of `file` at `start` adds a segment.
    fn earlier_segment(
        &self,
        space: &Process,
        start: u64,
        file: FileId,
        offset: u64,
    ) -> Option<RegionId> {
        // Only a very small module has a second segment at offset 0, and then it adjoins the first.
        let below = space.areas.within(0..start.saturating_add(1)).rev().take(SEGMENT_SEARCH);
        let near = below.filter(|(range, _)| offset > 0 || range.end >= start);
        let is_of_file = |id: &RegionId| self.file_image(*id).is_some_and(|it| it.file == file);
        near.map(|(_, area)| area.data.region).find(is_of_file)
    }

    #[inline]
    fn part_at(&mut self, process: ProcessId, address: u64, is_code: bool) -> Option<Part> {
        let last = &mut self.last[usize::from(is_code)];
        if let Some((of, range, part)) = last
            && *of == process
            && range.contains(&address)
        {
            return Some(*part);
        }
        let (range, area) = self.spaces.get(process)?.areas.find(address)?;
        *last = Some((process, range, area.data));
        Some(area.data)
    }

    /// The region that holds `address` now.
    #[inline]
    pub fn find(&mut self, process: ProcessId, address: u64) -> RegionId {
        self.part_at(process, address, false).map_or(RegionId::UNKNOWN, |part| part.region)
    }

    /// Where the instruction at `address` lies now.
    #[inline]
    pub fn find_code(&mut self, process: ProcessId, address: u64) -> CodePlace {
        match self.part_at(process, address, true) {
            Some(Part { code: Some(Image { file, base }), .. }) => {
                CodePlace::InImage(file, address.wrapping_sub(base))
            }
            Some(Part { region, moved, .. }) => {
                let start = self.regions[region.index()].start.wrapping_add(moved);
                CodePlace::InRegion(region, address.wrapping_sub(start))
            }
            None => CodePlace::InRegion(RegionId::UNKNOWN, address),
        }
    }

    /// The image that `region` shows.
    fn file_image(&self, region: RegionId) -> Option<Image> {
        let region = &self.regions[region.index()];
        region.image.filter(|_| region.kind == Kind::File)
    }

    /// The image whose variables may lie in `region`.
    #[inline]
    pub fn data_image(&self, region: RegionId) -> Option<Image> {
        self.regions[region.index()].image
    }

    /// Whether an allocator may give memory out of it.
    #[inline]
    pub fn is_anonymous(&self, region: RegionId) -> bool {
        matches!(self.regions[region.index()].kind, Kind::Heap | Kind::Anonymous { .. })
    }

    /// Whether the trace has told of any mapping.
    pub fn has_mappings(&self) -> bool {
        self.regions.len() > 1
    }

    /// The name of each region, by index. Regions with one name count as one mapping.
    pub fn region_names(&self, names: &Names) -> Vec<String> {
        let files = names.file_names();
        let file_name = |image: Image| files.get(&image.file).cloned().unwrap_or_default();
        let programs: FxHashSet<&str> = self.regions.iter().map(|r| r.program.as_str()).collect();
        let several = programs.iter().filter(|program| !program.is_empty()).count() > 1;
        let name = |region: &Region| {
            let sized = |what| format!("[{what} {:#x}, {}]", region.start, bytes(region.size));
            let own = match (&region.kind, region.image) {
                (Kind::File, Some(image)) => return file_name(image),
                (Kind::Anonymous { .. }, Some(image))
                    if names.holds(image.file, region.start.wrapping_sub(image.base)) =>
                {
                    return file_name(image) + " .bss";
                }
                (Kind::Kernel(name), _) => return name.clone(),
                (Kind::Unknown | Kind::File, _) => return "[no known mapping]".into(),
                (Kind::Anonymous { .. }, _) => sized("anon"),
                (Kind::Shared, _) => sized("shared"),
                (Kind::ThreadStack, _) => format!("[thread stack {:#x}]", region.start),
                (Kind::Heap, _) => "[heap]".into(),
                (Kind::Stack, _) => "[stack]".into(),
            };
            match several && !region.program.is_empty() {
                true => format!("{own} of {}", region.program),
                false => own,
            }
        };
        self.regions.iter().map(name).collect()
    }
}

/// The parts of `range` that hold a module's code.
fn code_in(
    areas: &AddressSpace<Part>,
    range: &AddrRange,
) -> impl Iterator<Item = (Range<u64>, Area<Part>)> {
    let parts = areas.within(range.start.0..range.end.0).map(|(part, area)| (part, *area));
    parts.filter(|(_, area)| area.protection.execute && area.data.code.is_some())
}

impl Process {
    /// The code that lies in `range`, or that lay there last if the rest of its module remains.
    fn code_replaced_by(&mut self, range: &AddrRange) -> Vec<(Range<u64>, Area<Part>)> {
        let mut code = self.unmapped_code.remove(range.start.0..range.end.0);
        code.retain(|(part, old)| {
            let mut after = self.areas.within(part.end..u64::MAX).take(SEGMENT_SEARCH);
            after.any(|(_, area)| area.data.code == old.data.code)
        });
        code.extend(code_in(&self.areas, range));
        code
    }
}

fn file_name(path: &str) -> String {
    path.rsplit('/').next().unwrap_or_default().into()
}
