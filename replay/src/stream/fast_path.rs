//! The fast way from blocks and accesses to touches.
//!
//! Which block comes next is what a processor cannot predict, so no branch depends on it. The
//! blocks' steps are copied into one list, and another loop looks up the list.
//! Whatever is unusual (a new page, an operand that straddles two, a `rep`) makes them stop before
//! its block, which the reader then takes the plain way.

use std::sync::Arc;

use pagetape_formats::{Access, AccessKind, Block, Run};

use super::list::{List, STRIDE};
use super::plan::{LISTED, Plans};
use super::soft_tlb::{Listing, SoftTlb, Values};
use super::touch::{Key, Touch};
use super::writer::Writer;
use crate::space::PageTable;

/// How many accesses ahead the entries of a large table are asked for.
const AHEAD: usize = 24;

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
    ///
    /// Traces of bare accesses often have too many pages for the software TLB, so this asks the table.
    pub fn accesses(
        &self,
        all: &[Access],
        cursor: &mut Cursor,
        table: &PageTable,
        out: &mut Writer,
    ) -> u64 {
        out.prepare(LISTED);
        let (&Plans { shift, fetches, .. }, rest) = (&*self.plans, &all[cursor.item..]);
        let later = rest.get(AHEAD..).filter(|_| table.is_large()).unwrap_or_default();
        let (touches, at) = (&mut out.batch.touches[out.length..][..LISTED], out.at);
        let (mut taken, mut length, mut instructions) = (0, 0, 0);
        for access in &rest[..rest.len().min(LISTED)] {
            if let Some(later) = later.get(taken) {
                table.prefetch(later.address.0 >> shift);
            }
            let (number, side) = (access.address.0 >> shift, Key::side_of(access.kind));
            let is_fetch = access.kind == AccessKind::Fetch;
            if fetches || !is_fetch {
                let page = table.translate(number, side == Key::STORE);
                let is_plain = !access.alternates && number == access.last().0 >> shift;
                let Some(page) = page.filter(|_| is_plain) else { break };
                touches[length % LISTED] =
                    Touch { key: Key::new(page, side), at: at + length as u32, number };
                length += 1;
            }
            instructions += u64::from(is_fetch);
            taken += 1;
        }
        cursor.item += taken;
        if instructions > 0 {
            let code = touches[..length].iter().rfind(|touch| touch.key.is_fetch());
            out.code = code.copied().or(out.code);
        }
        out.advance(length, length as u32);
        instructions
    }
}
