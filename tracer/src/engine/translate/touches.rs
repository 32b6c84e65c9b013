//! Turns the records of failed guards into touches of pages.
//!
//! A guard runs before its operands, and perhaps before those of an earlier guard. So the records of
//! one run of a block are read together, once it is known how much of the block ran.

use std::io;
use std::ops::Range;

use pagetape_formats::{Access, AccessKind, Address, Block, Extent, Operand, Task, VirtAddr};

use super::cache::{CodeCache, Site};
use super::slot::{Slot, overwritten};
use crate::arch::translator::*;
use crate::output::Filtered;
use crate::space::PAGE;

/// What is known of the block whose guards wrote the log's last records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tail {
    /// The thread may still be in it.
    Unknown,
    Complete,
    /// The thread has stopped with this counter, after so many instructions of a block.
    Stopped {
        counter: u64,
        ran: u8,
    },
}

struct Record {
    fragment: u32,
    guard: u8,
    is_new_phase: bool,
    counter: u64,
    address: u64,
}

impl Record {
    /// The record at `at`, if it is a guard's.
    #[inline]
    fn read(slot: &Slot, at: usize) -> Option<Self> {
        let [low, middle, high, tag, words @ ..] = slot.read::<GUARD_RECORD_BYTES>(at);
        let word = |at: usize| u64::from_le_bytes(words.as_chunks().0[at]);
        (tag & GUARD_RECORD != 0).then(|| Self {
            fragment: u32::from_le_bytes([low, middle, high, 0]),
            guard: tag % NEW_PHASE,
            is_new_phase: tag & NEW_PHASE != 0,
            counter: word(0),
            address: word(1),
        })
    }
}

impl Slot {
    pub(super) fn count_to(&mut self, counter: u64, filter: &mut Filtered<'_>) {
        filter.count(unpack_counts(
            counter.wrapping_sub(std::mem::replace(&mut self.counter, counter)),
        ));
    }
}

impl CodeCache {
    /// Reads up to `end` or to the record of a whole instruction. False if the last records must wait.
    pub(super) fn read_guards(
        &mut self,
        slot: &mut Slot,
        end: usize,
        tail: Tail,
        filter: &mut Filtered<'_>,
    ) -> io::Result<bool> {
        let mut addresses = [0; NEW_PHASE as usize];
        while slot.drained < end {
            let Some(first) = Record::read(slot, slot.drained) else {
                match self.read_stack_records(slot, end, filter.output)? {
                    true => continue,
                    false => break,
                }
            };
            let (mut at, mut failed, mut is_new_phase) =
                (slot.drained + GUARD_RECORD_BYTES, 1 << first.guard, first.is_new_phase);
            addresses[usize::from(first.guard)] = first.address;
            while first.guard != FETCH_GUARD
                && at < end
                && let Some(next) = Record::read(slot, at)
                    .filter(|it| it.counter == first.counter && it.guard != FETCH_GUARD)
            {
                addresses[usize::from(next.guard)] = next.address;
                (at, failed, is_new_phase) = (
                    at + GUARD_RECORD_BYTES,
                    failed | 1 << next.guard,
                    is_new_phase | next.is_new_phase,
                );
            }
            let ran = match tail {
                _ if at < end || first.guard == FETCH_GUARD => u8::MAX,
                Tail::Unknown => return Ok(false),
                Tail::Stopped { counter, ran } if counter == first.counter => ran,
                _ => u8::MAX,
            };
            slot.drained = at.min(end);
            slot.count_to(first.counter, filter);
            if is_new_phase {
                filter.end_phase();
            }
            (addresses[usize::from(FIXED_GUARD)], addresses[usize::from(FETCH_GUARD)]) = (0, 0);
            let sites = self.sites_of(first.fragment)?;
            for site in &mut self.contents.sites[sites] {
                if failed >> site.guard & 1u64 != 0 && site.position < ran {
                    touch(site, addresses[usize::from(site.guard)], slot.task, filter)?;
                }
            }
        }
        Ok(true)
    }

    /// For a thread that is put into a fragment, past the guard of its page.
    pub(super) fn touch_entry(
        &mut self,
        fragment: u32,
        task: Task,
        filter: &mut Filtered<'_>,
    ) -> io::Result<()> {
        let first = self.sites_of(fragment)?.start;
        touch(&mut self.contents.sites[first], 0, task, filter)
    }

    #[inline]
    fn sites_of(&mut self, fragment: u32) -> io::Result<Range<usize>> {
        if self.contents.site_ranges.get(fragment as usize).ok_or_else(overwritten)?.is_empty() {
            self.list_sites(fragment)?;
        }
        let Range { start, end } = self.contents.site_ranges[fragment as usize];
        Ok(start as usize..end as usize)
    }

    #[cold]
    fn list_sites(&mut self, fragment: u32) -> io::Result<()> {
        self.recall(fragment);
        let is_guarded = self.contents.fragments[fragment as usize].kind == Kind::Values;
        let block = if is_guarded {
            self.translator.block()
        } else {
            self.translator.first_instruction().block()
        };
        let (block, sites) = (block.map_err(io::Error::other)?, &mut self.contents.sites);
        let (start, mut page) = (sites.len() as u32, block.start().0 / PAGE);
        for (position, instruction) in (0..).zip(block.instructions()) {
            let (address, length) = (instruction.address.0, instruction.length);
            let site = |guard, kind, offset, size| Site {
                instruction: address,
                offset,
                id: None,
                size,
                guard,
                position,
                length,
                kind,
            };
            let last_page = (address + u64::from(length) - 1) / PAGE;
            let guards = [
                (position == 0, FETCH_GUARD),
                (std::mem::replace(&mut page, last_page) != last_page, FIXED_GUARD),
            ];
            sites.extend(
                guards
                    .into_iter()
                    .filter(|it| it.0)
                    .map(|(_, guard)| site(guard, AccessKind::Fetch, address, length.into())),
            );
            for operand in instruction.operands.iter().filter(|_| is_guarded) {
                sites.extend(match (operand.address, operand.extent) {
                    (Address::Fixed(at), Extent::Bytes(size)) => {
                        Some(site(FIXED_GUARD, operand.kind, at.0, size as u16))
                    }
                    (Address::Slot { slot, offset }, Extent::Bytes(size)) => {
                        Some(site(slot, operand.kind, offset as u64, size as u16))
                    }
                    _ => None,
                });
            }
        }
        self.contents.site_ranges[fragment as usize] = start..sites.len() as u32;
        Ok(())
    }
}

/// Logs a site as its instruction with this operand alone, if it passes the filter.
#[inline]
fn touch(site: &mut Site, base: u64, task: Task, filter: &mut Filtered<'_>) -> io::Result<()> {
    let address = base.wrapping_add(site.offset);
    if site.guard < FIXED_GUARD && address % PAGE + u64::from(site.size) > PAGE {
        filter.count([0, 0, 0, 1]);
    }
    if !filter.admits(&Access::new(site.kind, VirtAddr(address), site.size.into())) {
        return Ok(());
    }
    let slots = usize::from(site.kind != AccessKind::Fetch);
    let id = match site.id {
        Some(id) => id,
        None => {
            let operand = Operand::new(
                site.kind,
                Address::Slot { slot: 0, offset: 0 },
                Extent::Bytes(site.size.into()),
            );
            let mut block = Block::new(VirtAddr(site.instruction));
            block.push(site.length, &[operand][..slots]).map_err(io::Error::other)?;
            *site.id.insert(filter.output.id_of(block))
        }
    };
    filter.output.execute(task, id, &[address][..slots]);
    Ok(())
}
