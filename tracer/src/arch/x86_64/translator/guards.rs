//! The checks of operands against the page filter.
//!
//! Operands a short, constant way apart share a guard, which passes if one page of the filter holds
//! them all. A guard runs before its operands, so the tracer takes back what it has logged if the
//! block is cut short.

use std::sync::LazyLock;

use pagetape_formats::{Address, Extent, Operand};

use super::assembler::{ABOVE, Mem, NOT_EQUAL, Operation};
use super::emitter::Emitter;
use super::service::Request;
use super::state::*;
use crate::arch::x86_64::decode::{Decoded, MemoryOperand, Place};
use crate::arch::x86_64::regs::{R9, R10};

const PAGE: u64 = 4096;
/// A longer span would save guards, but more often lie across two pages, which takes a service.
pub const REACH: i64 = 128;
const NOT_WRITTEN: u16 = u16::MAX;

static HAS_RORX: LazyLock<bool> = LazyLock::new(|| is_x86_feature_detected!("bmi2"));

#[derive(Clone, Copy)]
enum Subject {
    Page(u64),
    Operands { place: Place, displacement: i32 },
}

#[derive(Clone, Copy)]
pub struct Guard {
    /// It runs before this instruction of its block.
    pub position: usize,
    /// A slot, [`FIXED_GUARD`] or [`FETCH_GUARD`].
    number: u8,
    subject: Subject,
    /// As in [`Request::Guard`].
    last: u16,
    first_written: u16,
    last_written: u16,
    cuts: u16,
}

impl Guard {
    fn new(position: usize, number: u8, subject: Subject) -> Self {
        Self {
            position,
            number,
            subject,
            last: 0,
            first_written: NOT_WRITTEN,
            last_written: 0,
            cuts: 0,
        }
    }

    /// For the page at which a block is entered.
    pub fn of_entry(address: u64) -> Self {
        Self::new(0, FETCH_GUARD, Subject::Page(address & !(PAGE - 1)))
    }

    fn cover(&mut self, start: u16, size: u16, writes: bool) {
        let last = start + size - 1;
        self.last = self.last.max(last);
        if writes {
            (self.first_written, self.last_written) =
                (self.first_written.min(start), self.last_written.max(last));
        }
        (start / 8 + 1..=(last / 8).min(15)).for_each(|cut| self.cuts |= 1 << cut);
    }

    /// For a vector that lies in one page, and of which at least one lane is touched.
    pub fn of_vector(operand: &MemoryOperand) -> Self {
        let (place, displacement) = (operand.place, operand.place.displacement as i32);
        let mut guard = Self::new(0, 0, Subject::Operands { place, displacement });
        guard.cover(0, operand.size as u16, operand.kind.stores());
        guard
    }

    /// The flags must be dead or saved.
    pub fn emit(&self, emit: &mut Emitter, fragment: u32) {
        let failure = self.test(emit);
        emit.rarely(failure, |emit, resume| {
            self.store_address(emit);
            self.request(emit, fragment, resume);
        });
    }

    /// Gives the condition under which it has failed.
    pub fn test(&self, emit: &mut Emitter) -> u8 {
        let table = if self.first_written == NOT_WRITTEN { READ_TABLE } else { WRITE_TABLE };
        match self.subject {
            Subject::Page(page) => {
                emit.free(R10);
                // The entry's place vouches for the low bits.
                let entry = table + page_entry(page);
                match i32::try_from(page) {
                    Ok(low) => emit.code.compare_with(true, Mem::in_slot(None, entry), low as u32),
                    Err(_) => emit.code.compare_with(
                        false,
                        Mem::in_slot(None, entry + 3),
                        (page >> 24) as u32,
                    ),
                }
                NOT_EQUAL
            }
            Subject::Operands { place, displacement } => {
                emit.address(&place, displacement);
                if *HAS_RORX {
                    // rorx r9, r10, 9
                    emit.code.bytes(&[0xc4, 0x43, 0xfb, 0xf0, 0xca, 9]);
                } else {
                    emit.code.copy(R9, R10);
                    emit.code.shift_right(R9, 9);
                }
                emit.code.operate_with(Operation::And, R9, PAGE_TABLE_MASK as i32);
                emit.code.operate(Operation::Subtract, R10, Mem::in_slot(Some(R9), table));
                emit.code.operate_with(
                    Operation::Compare,
                    R10,
                    PAGE as i32 - 1 - i32::from(self.last),
                );
                ABOVE
            }
        }
    }

    /// It leaves the address in R10 too.
    pub fn store_address(&self, emit: &mut Emitter) {
        match self.subject {
            Subject::Page(page) => emit.code.set(R10, page),
            Subject::Operands { place, displacement } => emit.address(&place, displacement),
        }
        emit.code.store(State::Address, R10);
    }

    pub fn request(&self, emit: &mut Emitter, fragment: u32, resume: u64) {
        let mut details = [0; 12];
        details[..4].copy_from_slice(&record_start(fragment, self.number));
        let distances = [self.last, self.first_written, self.last_written, self.cuts];
        details[4..].copy_from_slice(distances.map(u16::to_le_bytes).as_flattened());
        emit.request(Request::Guard, resume, &details);
    }
}

/// The length of the code that [`Guard::request`] writes.
pub const REQUEST_BYTES: u64 = 34;

pub fn record_start(fragment: u32, guard: u8) -> [u8; 4] {
    (fragment | u32::from(GUARD_RECORD | guard) << 24).to_le_bytes()
}

/// Makes the guards of a block, and makes each slot's value its guard's address. `starts` has the
/// lowest offset of each slot, and `live` the flags that are live before each instruction.
pub fn plan(
    instructions: &[Decoded],
    operands: &mut [Operand],
    starts: impl Fn(u8) -> i32,
    live: &[u8],
    guards: &mut Vec<Guard>,
) {
    let (entry_page, mut operands) = (instructions[0].address() / PAGE, operands.iter_mut());
    // The latest place at which the guard's registers have their values and no flag is live.
    let hoisted = |position: usize, registers: u16| {
        let earlier =
            (0..position).rev().take_while(|&at| instructions[at].written & registers == 0);
        [position].into_iter().chain(earlier).find(|&at| live[at] == 0).unwrap_or(position)
    };
    let guard_page = |guards: &mut Vec<Guard>, position, address: u64, writes: bool| {
        let page = address & !(PAGE - 1);
        let known =
            guards.iter().position(|it| matches!(it.subject, Subject::Page(same) if same == page));
        if known.is_none() && (writes || page / PAGE != entry_page) {
            guards.push(Guard::new(hoisted(position, 0), FIXED_GUARD, Subject::Page(page)));
        }
        if writes {
            let at = known.unwrap_or(guards.len() - 1);
            guards[at].cover(0, 1, true);
        }
    };
    for (position, decoded) in instructions.iter().enumerate() {
        guard_page(guards, position, decoded.next_address() - 1, false);
        for (source, operand) in decoded.operands().zip(&mut operands) {
            let (place, writes) = (source.place, operand.kind.stores());
            let Address::Slot { slot, offset } = &mut operand.address else {
                for distance in [0, source.size - 1] {
                    guard_page(
                        guards,
                        position,
                        place.displacement.wrapping_add(distance.into()),
                        writes,
                    );
                }
                continue;
            };
            let at = guards.iter().position(|guard| guard.number == *slot).unwrap_or_else(|| {
                let registers = [place.base, place.index]
                    .into_iter()
                    .flatten()
                    .fold(0, |all, it| all | 1 << it);
                let subject = Subject::Operands { place, displacement: starts(*slot) };
                guards.push(Guard::new(hoisted(position, registers), *slot, subject));
                guards.len() - 1
            });
            *offset -= starts(*slot);
            debug_assert_eq!(operand.extent, Extent::Bytes(source.size));
            guards[at].cover(*offset as u16, source.size as u16, writes);
        }
    }
    guards.sort_by_key(|guard| guard.position);
}

/// The counter's increase for these instructions. An operand with a slot counts as on one page.
pub fn counts(instructions: &[Decoded]) -> u64 {
    let crosses = |address: u64, size: u64| u64::from(address % PAGE + size > PAGE);
    let each = instructions.iter().map(|decoded| {
        let mut counts = [1, 0, 0, crosses(decoded.address(), decoded.length().into())];
        for operand in decoded.operands() {
            counts[1] += u64::from(operand.kind.loads());
            counts[2] += u64::from(operand.kind.stores());
            let address = if operand.place.is_fixed() { operand.place.displacement } else { 0 };
            counts[3] += 1 + crosses(address, operand.size.into());
        }
        pack_counts(counts)
    });
    each.sum()
}
