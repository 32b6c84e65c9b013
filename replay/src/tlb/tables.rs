//! The radix page tables of every address space: which tables exist, and which entries are valid.

use std::collections::hash_map::Entry;
use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::TlbSpec;

const ENTRY_BYTES: u64 = 8;

/// The shape of a radix tree. Tables of height 0 hold the entries of base pages.
#[derive(Clone, Copy, Debug)]
pub(super) struct Radix {
    /// How many bits of a page number one table resolves.
    pub bits: u8,
    pub levels: u8,
    /// How many of the machine's lowest levels a large base page leaves out.
    pub skipped: u8,
}

impl Radix {
    pub fn new(spec: &TlbSpec, page_bytes: u64) -> Self {
        let bits = (spec.table_bytes / ENTRY_BYTES).ilog2();
        let levels = spec.address_bits.saturating_sub(page_bytes.ilog2()).div_ceil(bits).max(1);
        let skipped = page_bytes.ilog2().saturating_sub(spec.table_bytes.ilog2()) / bits;
        Self { bits: bits as u8, levels: levels as u8, skipped: skipped as u8 }
    }

    /// The height of the table that holds the entry of a page of this order.
    pub fn leaf(self, order: u8) -> u8 {
        (order / self.bits).min(self.levels - 1)
    }

    /// A table of this height spans 2^span base pages.
    pub fn span(self, height: u8) -> u8 {
        self.bits * (height + 1)
    }
}

/// Things of 2^order base pages each, by their order and number.
#[derive(Clone, Debug, Default)]
struct Blocks<T> {
    map: FxHashMap<(u8, u64), T>,
    /// A bit for each order that was ever in use.
    orders: u128,
}

impl<T> Blocks<T> {
    fn entry(&mut self, order: u8, page: u64) -> Entry<'_, (u8, u64), T> {
        self.orders |= 1 << order;
        self.map.entry((order, page.unbounded_shr(order.into())))
    }

    /// Gives `keep` each block that overlaps `pages`, and drops those that it refuses.
    fn retain_in(
        &mut self,
        pages: &RangeInclusive<u64>,
        mut keep: impl FnMut(u8, u64, &mut T) -> bool,
    ) {
        for order in orders_in(self.orders) {
            let numbers = shifted(pages, order);
            if numbers.end() - numbers.start() >= self.map.capacity() as u64 {
                self.map.retain(|&(its_order, number), value| {
                    its_order != order || !numbers.contains(&number) || keep(order, number, value)
                });
                continue;
            }
            for number in numbers {
                if self
                    .map
                    .get_mut(&(order, number))
                    .is_some_and(|value| !keep(order, number, value))
                {
                    self.map.remove(&(order, number));
                }
            }
        }
    }
}

/// The orders whose bits are set.
pub(super) fn orders_in(mut orders: u128) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let order = (orders != 0).then(|| orders.trailing_zeros() as u8)?;
        orders &= orders - 1;
        Some(order)
    })
}

/// The numbers of the blocks of this order that overlap `pages`.
pub(super) fn shifted(pages: &RangeInclusive<u64>, order: u8) -> RangeInclusive<u64> {
    pages.start().unbounded_shr(order.into())..=pages.end().unbounded_shr(order.into())
}

/// Valid entries are kept in groups of 2^GROUP neighbours of one size.
const GROUP: u8 = 6;

#[derive(Clone, Debug, Default)]
struct Group {
    valid: u64,
    /// Where it lies in a guest's physical memory, in bytes.
    physical: u64,
}

#[derive(Clone, Debug, Default)]
struct Space {
    groups: Blocks<Group>,
    /// Each table below the root, and its place in a guest's physical memory.
    tables: Blocks<u64>,
    root: u64,
}

#[derive(Clone, Debug)]
pub(super) struct PageTables {
    pub radix: Radix,
    page_bytes: u64,
    table_bytes: u64,
    spaces: FxHashMap<u32, Space>,
    /// A guest's physical memory is handed out in order of first use.
    next_physical: u64,
    tables: u64,
    peak_tables: u64,
}

impl PageTables {
    pub fn new(spec: &TlbSpec, page_bytes: u64) -> Self {
        Self {
            radix: Radix::new(spec, page_bytes),
            page_bytes,
            table_bytes: spec.table_bytes,
            spaces: FxHashMap::default(),
            next_physical: 0,
            tables: 0,
            peak_tables: 0,
        }
    }

    pub fn peak_bytes(&self) -> u64 {
        self.peak_tables * self.table_bytes
    }

    /// Makes a page's entry valid, with the tables above it, and gives the page's physical place.
    pub fn map(&mut self, space: u32, page: u64, order: u8) -> u64 {
        let bytes = self.page_bytes.saturating_mul(1 << order);
        let next = &mut self.next_physical;
        let mut allocate = |alignment: u64, count: u64| {
            let start = next.checked_next_multiple_of(alignment).unwrap_or(0);
            *next = start.wrapping_add(alignment.wrapping_mul(count));
            start
        };
        let space = self.spaces.entry(space).or_insert_with(|| {
            self.tables += 1;
            Space { root: allocate(self.table_bytes, 1), ..Space::default() }
        });
        let group = (space.groups.entry(order + GROUP, page))
            .or_insert_with(|| Group { valid: 0, physical: allocate(bytes, 1 << GROUP) });
        let member = (page >> order) % (1 << GROUP);
        if group.valid & 1 << member == 0 {
            group.valid |= 1 << member;
            for height in self.radix.leaf(order)..self.radix.levels - 1 {
                let Entry::Vacant(table) = space.tables.entry(self.radix.span(height), page) else {
                    break;
                };
                table.insert(allocate(self.table_bytes, 1));
                self.tables += 1;
            }
            self.peak_tables = self.peak_tables.max(self.tables);
        }
        group.physical.wrapping_add(member.wrapping_mul(bytes))
    }

    /// The physical place of the table of this height above a mapped page.
    pub fn table(&self, space: u32, page: u64, height: u8) -> u64 {
        let Some(space) = self.spaces.get(&space) else { return 0 };
        let span = self.radix.span(height);
        *space.tables.map.get(&(span, page.unbounded_shr(span.into()))).unwrap_or(&space.root)
    }

    /// Clears the entries that overlap `pages`, and says whether any was valid.
    pub fn clear(&mut self, space: u32, pages: &RangeInclusive<u64>) -> bool {
        let Some(space) = self.spaces.get_mut(&space) else { return false };
        let mut any = false;
        space.groups.retain_in(pages, |span, number, group| {
            let (members, first) = (shifted(pages, span - GROUP), number << GROUP);
            let (low, high) = (members.start().saturating_sub(first), members.end() - first);
            let mask = u64::MAX << low & u64::MAX >> (63 - high.min(63));
            any |= group.valid & mask != 0;
            group.valid &= !mask;
            group.valid != 0
        });
        any
    }

    /// Frees the tables that span nothing outside `pages`, and says whether there was one.
    pub fn free(&mut self, space: u32, pages: &RangeInclusive<u64>) -> bool {
        let Some(space) = self.spaces.get_mut(&space) else { return false };
        let before = space.tables.map.len();
        space.tables.retain_in(pages, |span, number, _| {
            let first = number.unbounded_shl(span.into());
            let last = first | !u64::MAX.unbounded_shl(span.into());
            !(pages.contains(&first) && pages.contains(&last))
        });
        let freed = before - space.tables.map.len();
        self.tables -= freed as u64;
        freed > 0
    }

    pub fn end(&mut self, space: u32) {
        if let Some(space) = self.spaces.remove(&space) {
            self.tables -= space.tables.map.len() as u64 + 1;
        }
    }
}
