//! What a cell says, in the words of the tools that write tables.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use crate::AccessKind;
use crate::foreign::text::{is_cell_error, kind_of_label, kind_of_word, numbers};

/// The words of the column `page_order`: bit 0 of the index descends, and bit 1 alternates.
pub const ORDERS: [&str; 4] = ["", "down", "alternate", "alternate-down"];

pub fn flag(cell: &[u8]) -> Option<bool> {
    match &cell.to_ascii_lowercase()[..] {
        b"1" | b"1.0" | b"true" | b"t" | b"yes" | b"y" => Some(true),
        b"0" | b"0.0" | b"false" | b"f" | b"no" | b"n" => Some(false),
        _ => None,
    }
}

#[inline(always)]
pub fn kind(cell: &[u8]) -> Option<AccessKind> {
    match cell {
        &[label @ b'0'..=b'2'] => kind_of_label(label),
        _ => kind_of_word(cell).or_else(|| uncommon_kind(cell)),
    }
}

#[inline(never)]
fn uncommon_kind(cell: &[u8]) -> Option<AccessKind> {
    let lower = cell.to_ascii_lowercase();
    let writes = match lower.strip_prefix(b"0x").unwrap_or(&lower) {
        // SCSI's READ and WRITE commands of 6, 10, 12 and 16 bytes.
        b"8" | b"08" | b"28" | b"a8" | b"88" => false,
        b"a" | b"0a" | b"2a" | b"aa" | b"8a" => true,
        // The commands of key-value caches.
        b"get" | b"gets" => false,
        b"set" | b"put" | b"add" | b"cas" | b"replace" | b"append" | b"prepend" | b"incr"
        | b"decr" | b"update" | b"delete" => true,
        // blktrace's R or W, then its marks for FUA, read-ahead, synchronous and metadata.
        [first @ (b'r' | b'w'), marks @ ..] if marks.iter().all(|mark| b"fasm".contains(mark)) => {
            *first == b'w'
        }
        _ => flag(cell)?,
    };
    Some(if writes { AccessKind::Store } else { AccessKind::Load })
}

/// A number that tells one process, thread or volume from another, however the cell names it.
pub fn id(cell: &[u8]) -> Option<u64> {
    let hash = || BuildHasherDefault::<DefaultHasher>::default().hash_one(cell);
    numbers::whole_number(cell, false).or_else(|| (!is_cell_error(cell)).then(hash))
}

/// One id for a pair of them.
#[inline(always)]
pub fn joint_id(first: u64, second: u64) -> u64 {
    first.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(second)
}

pub fn size(cell: &[u8]) -> Option<u64> {
    let prefixed = || numbers::hex(cell).filter(|_| numbers::has_hex_prefix(cell));
    numbers::whole_number(cell, false).or_else(prefixed)
}
