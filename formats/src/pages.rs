//! Splits accesses into references to single pages, for every crate of pagetape.
//!
//! It is no part of the public interface, and may change in any release.

use std::num::NonZeroU64;

use crate::Access;

/// The page size in which a trace's totals count.
pub const BASE: NonZeroU64 = NonZeroU64::new(4096).unwrap();

/// The number of the page that holds `address`. Sizes are nearly always powers of two, for which
/// this spares a division.
#[inline]
pub fn page_of(address: u64, size: NonZeroU64) -> u64 {
    if size.is_power_of_two() { address >> size.trailing_zeros() } else { address / size }
}

/// The numbers of the lowest and the highest page that an access touches.
#[inline]
pub fn ends(access: &Access, size: NonZeroU64) -> (u64, u64) {
    (page_of(access.address.0, size), page_of(access.last().0, size))
}

/// The most page boundaries that any of `accesses` crosses.
#[inline]
pub fn crossings(accesses: &[Access], size: NonZeroU64) -> u64 {
    let ends = accesses.iter().map(|access| ends(access, size));
    ends.map(|(first, last)| last - first).max().unwrap_or(0)
}

/// Gives the references of an access, or of two that [alternate](Access::alternates), in order.
/// Each comes with its page's number and the lowest address that it touches there.
#[inline]
pub fn split<E>(
    accesses: &[Access],
    size: NonZeroU64,
    mut visit: impl FnMut(&Access, u64, u64) -> Result<(), E>,
) -> Result<(), E> {
    let (crossings, mut index) = (crossings(accesses, size), 0);
    loop {
        for access in accesses {
            let (first, last) = ends(access, size);
            if index <= last - first {
                let number = if access.descending { last - index } else { first + index };
                visit(access, number, access.address.0.max(number * size.get()))?;
            }
        }
        if index == crossings {
            return Ok(());
        }
        index += 1;
    }
}
