//! Pages, frames and sizes.

use std::fmt;
use std::num::NonZeroU64;
use std::str::FromStr;

use serde::Serialize;

use crate::{Error, Result};

/// A page, numbered densely from 0 so that it can index an array. The number of a page that has
/// been freed is given out again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct PageId(pub u32);

impl PageId {
    /// Every id is below this, so a policy may use the two high bits of a `u32` as it likes.
    pub const LIMIT: u32 = 1 << 30;

    /// Its place in an array of pages.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// How many pages memory holds. It serialises as a number, or as null when unlimited.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Frames(NonZeroU64);

impl Frames {
    /// Memory that never fills.
    pub const UNLIMITED: Self = Self(NonZeroU64::MAX);

    /// `count` frames.
    ///
    /// # Errors
    /// If `count` is zero.
    pub fn new(count: u64) -> Result<Self> {
        NonZeroU64::new(count).map(Self).ok_or_else(|| {
            Error::Invalid("0 frames hold no page: give at least 1, or `unlimited`".into())
        })
    }

    /// The whole frames in `bytes` of memory.
    ///
    /// # Errors
    /// If that is less than one page.
    pub fn in_memory(bytes: u64, page_size: PageSize) -> Result<Self> {
        Self::new(bytes / page_size.bytes()).map_err(|_| {
            Error::Invalid(format!(
                "{bytes} bytes of memory hold no page of {page_size}: \
                 give at least {page_size}, or a smaller page size"
            ))
        })
    }

    /// Their number; `u64::MAX` when unlimited.
    pub fn get(self) -> u64 {
        self.0.get()
    }

    /// Their number, unless unlimited.
    pub fn limit(self) -> Option<u64> {
        (self != Self::UNLIMITED).then(|| self.get())
    }
}

impl FromStr for Frames {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().eq_ignore_ascii_case("unlimited") {
            return Ok(Self::UNLIMITED);
        }
        Self::new(text.trim().parse().map_err(|_| {
            Error::Invalid(format!(
                "`{text}` is no number of frames: give a whole number from 1, or `unlimited`"
            ))
        })?)
    }
}

impl fmt::Display for Frames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.limit() {
            Some(count) => count.fmt(f),
            None => f.pad("unlimited"),
        }
    }
}

impl Serialize for Frames {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.limit().serialize(serializer)
    }
}

/// The bytes in a page. It serialises as that number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct PageSize(NonZeroU64);

impl PageSize {
    /// 4 KiB.
    pub const BASE: Self = Self(NonZeroU64::new(4 << 10).unwrap());
    /// 2 MiB.
    pub const HUGE: Self = Self(NonZeroU64::new(2 << 20).unwrap());
    /// 1 GiB.
    pub const GIANT: Self = Self(NonZeroU64::new(1 << 30).unwrap());

    /// Pages of `bytes` bytes, which need not be a power of two.
    ///
    /// # Errors
    /// If `bytes` is zero or above 1 TiB.
    pub fn new(bytes: u64) -> Result<Self> {
        NonZeroU64::new(bytes).filter(|bytes| bytes.get() <= 1 << 40).map(Self).ok_or_else(|| {
            Error::Invalid(format!(
                "a page cannot have {bytes} bytes: give a size from 1 to 1T, such as 4K or 2M"
            ))
        })
    }

    /// Its bytes.
    #[inline]
    pub fn bytes(self) -> u64 {
        self.0.get()
    }

    /// Its base-2 logarithm, if it is a power of two.
    #[inline]
    pub fn shift(self) -> Option<u32> {
        self.0.is_power_of_two().then(|| self.0.trailing_zeros())
    }

    /// The number of the page that holds `address`.
    #[inline]
    pub fn page_of(self, address: u64) -> u64 {
        pagetape_formats::pages::page_of(address, self.0)
    }

    #[inline]
    pub(crate) fn get(self) -> NonZeroU64 {
        self.0
    }
}

impl Default for PageSize {
    fn default() -> Self {
        Self::BASE
    }
}

impl FromStr for PageSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(parse_size(text)?)
    }
}

/// As it is typed: `4K`, `2M`, `100`.
impl fmt::Display for PageSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = self.0.trailing_zeros() / 10;
        let unit = ["", "K", "M", "G", "T"][power as usize];
        f.pad(&format!("{}{unit}", self.bytes() >> (10 * power)))
    }
}

/// Splits `1.5GiB` into `1.5` and `gib`.
pub(crate) fn number_and_unit(text: &str) -> (&str, String) {
    let text = text.trim();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    (number, unit.trim().to_lowercase())
}

/// Reads a size in bytes. `4K`, `4k`, `4KB`, `4KiB` and `4096` are equal, and `1.5G` is allowed.
///
/// # Errors
/// If `text` is no size, or one of 16 EiB or more.
pub fn parse_size(text: &str) -> Result<u64> {
    let (number, unit) = number_and_unit(text);
    let power = ["k", "m", "g", "t", "p"]
        .iter()
        .position(|prefix| matches!(unit.strip_prefix(prefix), Some("" | "b" | "ib")))
        .map(|index| index + 1)
        .or(matches!(unit.as_str(), "" | "b").then_some(0));
    let bytes = power.and_then(|power| {
        let scale = 1u64 << (10 * power);
        if let Ok(whole) = number.parse::<u64>() {
            return whole.checked_mul(scale);
        }
        let bytes = number.parse::<f64>().ok()? * scale as f64;
        (power > 0 && bytes < u64::MAX as f64).then_some(bytes as u64)
    });
    bytes.ok_or_else(|| {
        Error::Invalid(format!(
            "`{text}` is no size: give bytes, or a size such as 4K, 64M or 1.5G"
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_size_are_equal() {
        for text in ["4K", "4k", "4KB", "4KiB", "4096", "4096B", " 4 kib "] {
            assert_eq!(parse_size(text).unwrap(), 4096, "{text}");
        }
        assert_eq!(parse_size("1.5G").unwrap(), 3 << 29);
    }

    #[test]
    fn what_is_no_size_is_refused() {
        for text in ["", "K", "-4K", "4X", "1.5", "4ib", "1.2.3M", "99999999999P", "4é"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn page_sizes_print_as_they_are_typed() {
        for text in ["1", "100", "512", "4K", "1536K", "2M", "1G", "1T"] {
            assert_eq!(text.parse::<PageSize>().unwrap().to_string(), text);
        }
    }
}
