//! The fast way from blocks and accesses to touches.
//!
//! Which block comes next is what a processor cannot predict, so no branch depends on it. The
//! blocks' steps are copied into one list, and another loop looks up the list.
//! Whatever is unusual (a new page, an operand that straddles two, a `rep`) makes them stop before
//! its block, which the reader then takes the plain way.

use std::sync::Arc;

use pagetape_formats::{Access, Block, Run};

use super::list::{List, STRIDE};
use super::plan::{LISTED, Plans};
use super::soft_tlb::{Listing, SoftTlb, Values};
use super::touch::{Key, Touch};
use super::writer::Writer;
use crate::space::PageTable;

/// How many accesses ahead the entries of a large table are asked for.
const AHEAD: usize = 24;
/// Bare accesses often have too many pages for the software TLB, which pays only while no more than
/// one in this many misses it.
const ACCESSES_PER_MISS: usize = 8;
/// It rests once it has fallen short of that by so many accesses.
const MOST_DEBT: usize = 1 << 15;

/// How far an event has been read.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cursor {
    pub item: usize,
    pub value: usize,
}

pub(super) struct FastPath {
    pub plans: Arc<Plans>,
    list: Box<List>,
    values: Box<Values>,
    tlb: Box<SoftTlb>,
    /// How many blocks to take next. It is short where stops are frequent.
    stride: usize,
    /// The last call stopped before a block that must go the plain way.
    is_stopped: bool,
    keeps_addresses: bool,
    /// The accesses by which the software TLB has fallen short, and those that are to go without it.
    tlb_debt: usize,
    without_tlb: usize,
}

impl FastPath {
    pub fn new(shift: u32, fetches: bool, keeps_sites: bool, keeps_addresses: bool) -> Self {
        Self {
            plans: Arc::new(Plans::new(shift, fetches, keeps_sites)),
            list: List::new(),
            values: Box::new([0; _]),
            tlb: SoftTlb::new(),
            stride: STRIDE,
            is_stopped: false,
            keeps_addresses,
            tlb_debt: 0,
            without_tlb: 0,
        }
    }

    /// Plans those of a trace's blocks that are new.
    pub fn define(&mut self, all: &[Block]) {
        Arc::make_mut(&mut self.plans).extend(all);
    }

    /// Takes some blocks from `cursor` on, perhaps none, and gives the instructions in them.
    /// `version` changes whenever a translation is withdrawn from the table.
    pub fn run(
        &mut self,
        run: &Run,
        cursor: &mut Cursor,
        (table, version): (&PageTable, u64),
        out: &mut Writer,
    ) -> u64 {
        if std::mem::take(&mut self.is_stopped) {
            return 0;
        }
        self.tlb.keep_up(version);
        out.prepare(LISTED);
        let (plans, list) = (&*self.plans, &mut *self.list);
        let blocks = &run.blocks[cursor.item..run.blocks.len().min(cursor.item + self.stride)];
        let code = out.code.map(|code| code.number);
        let listed = list.fill(plans, blocks, plans.current(code));
        let Some(values) = run.values[cursor.value..].get(..list.sum(listed).values()) else {
            return 0;
        };
        self.values[..values.len()].copy_from_slice(values);
        let steps = &list.steps[..list.sum(listed).steps()];
        let listing = Listing { steps, values: &self.values, at: out.at, shift: plans.shift };
        let found = self.tlb.look_up(listing, table, &mut out.batch.touches[out.length..]);
        let taken = if found < steps.len() { list.blocks_within(listed, found) } else { listed };
        self.is_stopped = taken < listed && taken > 0;
        self.stride = (2 * taken + 16).min(STRIDE);

        let (blocks, sum) = (&blocks[..taken], list.sum(taken));
        if out.keeps_sites && sum.references() > 0 {
            out.batch.sites.add_blocks(out.at, blocks, &values[..sum.values()]);
            if self.keeps_addresses {
                out.batch.sites.add_addresses(&steps[..sum.steps()], &self.values);
            }
        }
        if let Some(last) = blocks.last().filter(|_| plans.fetches)
            && let number = plans.last_pages[last.0 as usize]
            && code != Some(number)
        {
            let fetch = |page| Touch { key: Key::new(page, Key::FETCH), at: out.at, number };
            out.code = table.translate(number, false).map(fetch);
        }
        out.advance(sum.steps(), sum.references());
        (cursor.item, cursor.value) = (cursor.item + taken, cursor.value + sum.values());
        sum.instructions()
    }

    /// Takes some accesses from `cursor` on, perhaps none, and gives the instructions among them.
    pub fn accesses(
        &mut self,
        all: &[Access],
        cursor: &mut Cursor,
        (table, version): (&PageTable, u64),
        out: &mut Writer,
    ) -> u64 {
        if std::mem::take(&mut self.is_stopped) {
            return 0;
        }
        out.prepare(LISTED);
        let rest = &all[cursor.item..];
        let accesses = &rest[..rest.len().min(LISTED)];
        let (&Plans { shift, fetches, .. }, at) = (&*self.plans, out.at);
        let touches = out.batch.touches[out.length..].first_chunk_mut().expect("there is room");
        let done = if self.without_tlb == 0 {
            let (tlb, mut misses) = (&mut *self.tlb, 0);
            tlb.keep_up(version);
            let counted = &mut misses;
            let done = write_touches(
                accesses,
                (shift, fetches, at),
                touches,
                #[inline(always)]
                move |_, number, side| tlb.translate(number, side, table, counted),
            );
            self.tlb_debt =
                (self.tlb_debt + ACCESSES_PER_MISS * misses).saturating_sub(done.accesses);
            if self.tlb_debt > MOST_DEBT {
                (self.tlb_debt, self.without_tlb) = (0, 256 * MOST_DEBT / ACCESSES_PER_MISS);
            }
            done
        } else {
            let later = rest.get(AHEAD..).filter(|_| table.is_large()).unwrap_or_default();
            let done = write_touches(
                accesses,
                (shift, fetches, at),
                touches,
                #[inline(always)]
                move |index: usize, number, side| {
                    later.get(index).inspect(|later| table.prefetch(later.address.0 >> shift));
                    table.translate(number, side == Key::STORE).map(|page| Key::new(page, side))
                },
            );
            self.without_tlb = self.without_tlb.saturating_sub(done.accesses);
            done
        };
        self.is_stopped = (1..accesses.len()).contains(&done.accesses);
        cursor.item += done.accesses;
        if done.instructions > 0 {
            let code = touches[..done.touches].iter().rfind(|touch| touch.key.is_fetch());
            out.code = code.copied().or(out.code);
        }
        out.advance(done.touches, done.touches as u32);
        done.instructions
    }
}

/// What some accesses came to.
#[derive(Default)]
struct Done {
    accesses: usize,
    touches: usize,
    instructions: u64,
}

/// Writes touches from the time `at` on, up to the first access that is unusual. `find` is given
/// each one's index, page number and side.
#[inline(always)]
fn write_touches(
    accesses: &[Access],
    (shift, fetches, at): (u32, bool, u32),
    touches: &mut [Touch; LISTED],
    find: impl FnMut(usize, u64, u32) -> Option<Key>,
) -> Done {
    match fetches {
        true => write_some::<true>(accesses, (shift, at), touches, find),
        false => write_some::<false>(accesses, (shift, at), touches, find),
    }
}

#[inline(never)]
fn write_some<const FETCHES: bool>(
    accesses: &[Access],
    (shift, at): (u32, u32),
    touches: &mut [Touch; LISTED],
    mut find: impl FnMut(usize, u64, u32) -> Option<Key>,
) -> Done {
    let (mut done, page_bytes) = (Done::default(), 1 << shift);
    for access in &accesses[..accesses.len().min(LISTED)] {
        let side = Key::side_of(access.kind);
        if FETCHES || side != Key::FETCH {
            if access.alternates || access.size > page_bytes - access.address.0 % page_bytes {
                break;
            }
            let number = access.address.0 >> shift;
            let Some(key) = find(done.accesses, number, side) else { break };
            touches[done.touches % LISTED] = Touch { key, at: at + done.touches as u32, number };
            done.touches += 1;
        }
        done.instructions += u64::from(side == Key::FETCH);
        done.accesses += 1;
    }
    done
}
