//! How a trace's addresses become pages.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use pagetape_formats::{Engine, HugePageMode, Metadata};
use serde::Serialize;

use crate::{Error, PageSize, Result, parse_size};

/// All that decides which pages a trace references. Configurations with equal views share the
/// work of finding that out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct View {
    /// What a page is; by default, [what suits the trace](Model::default_for).
    pub model: Option<Model>,
    /// The size of a base page.
    pub page_size: PageSize,
    /// Instruction fetches are left out.
    pub data_only: bool,
    /// Pages that stay in memory from their first reference on.
    pub pins: Vec<Pin>,
    /// So many references at the start change the state but not the counts.
    pub warmup: u64,
    /// In place of that, the warm-up ends at the trace's first clock mark from this time on.
    pub warmup_time: Option<Duration>,
    /// Which memory may have huge pages.
    pub huge: HugePages,
}

impl View {
    /// Its model for a trace.
    pub fn model_for(&self, metadata: &Metadata) -> Model {
        self.model.unwrap_or_else(|| Model::default_for(metadata))
    }

    pub(crate) fn has_warmup(&self) -> bool {
        self.warmup > 0 || self.warmup_time.is_some()
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.warmup > 0 && self.warmup_time.is_some() {
            return Err(Error::Invalid("give a warm-up in references or in time, not both".into()));
        }
        let HugePages { mode, size, threshold, mappings, smaller, .. } = &self.huge;
        let transparent = (*mode != HugeMode::Never).then_some(size);
        if let Some(SmallerSize { size: large, .. }) = smaller.iter().find(|it| it.size >= *size) {
            return Err(Error::Invalid(format!(
                "the sizes of multi-size THP must lie below the huge page's {size}, and {large} does not"
            )));
        }
        let chosen = mappings.iter().map(|chosen| &chosen.size);
        for size in transparent.into_iter().chain(chosen).chain(smaller.iter().map(|it| &it.size)) {
            // Base pages that are as large already are left as they are.
            if *size > self.page_size && self.order_of(size.bytes()).is_none() {
                return Err(Error::Invalid(format!(
                    "a huge page of {size} cannot be made of {} pages: \
                     it must hold 2, 4, 8 or up to 2^24 of them",
                    self.page_size
                )));
            }
        }
        let most = self.order_of(size.bytes()).map_or(u64::MAX, |order| 1 << order);
        if !(1..=most).contains(threshold) {
            let most = most.min(1 << 24);
            return Err(Error::Invalid(format!(
                "huge-threshold must be from 1 to {most} base pages, not {threshold}"
            )));
        }
        Ok(())
    }

    /// The base-2 logarithm of the base pages in a huge page of `bytes`, if there can be one.
    pub(crate) fn order_of(&self, bytes: u64) -> Option<u8> {
        let pages = bytes / self.page_size.bytes();
        let fits = bytes.is_multiple_of(self.page_size.bytes()) && pages.is_power_of_two();
        (fits && (2..=1 << 24).contains(&pages)).then(|| pages.ilog2() as u8)
    }
}

/// What a page is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Model {
    /// A process and an address divided by the page size, as in textbooks.
    Flat,
    /// What backs an address: a file's page, shared memory, or a private page.
    Linux,
}

impl Model {
    /// `Linux` for a recording, and `Flat` for a trace that was imported or reduced.
    pub fn default_for(metadata: &Metadata) -> Self {
        let is_plain = metadata.engine == Engine::Import || metadata.reduction.is_some();
        if is_plain { Self::Flat } else { Self::Linux }
    }
}

impl FromStr for Model {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().as_str() {
            "flat" => Ok(Self::Flat),
            "linux" => Ok(Self::Linux),
            _ => Err(Error::unknown("model", text, ["flat", "linux"])),
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Flat { "flat" } else { "linux" })
    }
}

/// Pages to pin in every process. It parses from `0x1000-0x3000`, `0x1000+8K`, `7`, `2-5` or a name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Pin {
    /// The pages that these addresses overlap.
    Addresses(RangeInclusive<u64>),
    /// Page numbers if the trace is a list of those, and otherwise addresses.
    Numbers(RangeInclusive<u64>),
    /// The mappings of a name: `heap`, `stack`, `anon`, a path, or a file's name such as `libc`.
    Mapping(String),
}

impl FromStr for Pin {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let hex = |text: &str| {
            let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
            u64::from_str_radix(digits, 16).ok()
        };
        let is_hex = |text: &str| text.to_lowercase().contains("0x");
        let number = |text: &str| if is_hex(text) { hex(text) } else { parse_size(text).ok() };
        let decimal = text.chars().all(|c| c.is_ascii_digit() || c == '-');
        let range = |first: u64, last: u64| (first <= last).then_some(first..=last);
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let pin = if decimal {
            let ends = first.parse().ok().zip(last.parse().ok());
            ends.and_then(|(first, last)| range(first, last)).map(Self::Numbers)
        } else if let Some((start, length)) = text.split_once('+')
            && let Some(start) = number(start)
        {
            let last = number(length).and_then(|length| start.checked_add(length.checked_sub(1)?));
            last.map(|last| Self::Addresses(start..=last))
        } else if text.to_lowercase().starts_with("0x")
            || text.contains('-') && hex(first).and(hex(last)).is_some()
        {
            let last = hex(last).and_then(|end| end.checked_sub(text.contains('-').into()));
            hex(first).zip(last).and_then(|(first, last)| range(first, last)).map(Self::Addresses)
        } else {
            Some(Self::Mapping(text.into()))
        };
        pin.ok_or_else(|| {
            Error::Invalid(format!(
                "`{text}` is nothing to pin: give START-END or START+SIZE with the start first, \
                 as in 0x1000-0x3000 or 0x1000+8K, or a mapping's name"
            ))
        })
    }
}

/// Which memory may have huge pages. Mappings of hugetlb have them in any case.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct HugePages {
    /// Which anonymous memory gets transparent huge pages.
    pub mode: HugeMode,
    /// Their size.
    pub size: PageSize,
    /// An aligned range is promoted once this many of its base pages are resident.
    pub threshold: u64,
    /// Mappings that have a page size of their own, whatever the mode. The first match holds.
    pub mappings: Vec<MappingPageSize>,
    /// The smaller sizes of multi-size THP. The last setting of a size holds.
    pub smaller: Vec<SmallerSize>,
    /// The heaps of glibc's `malloc` grow in whole huge pages, as its tunables can make them.
    pub aligned_heap: bool,
}

impl HugePages {
    pub(crate) fn are_asked_for(&self) -> bool {
        self.mode != HugeMode::Never || !self.mappings.is_empty() || !self.smaller.is_empty()
    }

    /// Each transparent size in bytes with its mode, unless that takes a host that the trace lacks.
    pub(crate) fn modes_on(&self, metadata: &Metadata) -> Option<Vec<(u64, HugeMode)>> {
        let (inherited, mut modes) = match self.mode {
            HugeMode::Host => host_modes(metadata)?,
            mode => (mode, BTreeMap::new()),
        };
        modes.extend(self.smaller.iter().map(|it| (it.size.bytes(), it.mode.unwrap_or(inherited))));
        modes.retain(|&bytes, _| bytes < self.size.bytes());
        Some(modes.into_iter().chain([(self.size.bytes(), inherited)]).collect())
    }

    pub(crate) fn unknown_host() -> Error {
        Error::Unfit(
            "this trace does not hold its host's settings for huge pages: record it again, or \
             give never, madvise or always"
                .into(),
        )
    }
}

impl Default for HugePages {
    fn default() -> Self {
        let (mode, mappings, smaller, aligned_heap) = Default::default();
        Self { mode, size: PageSize::HUGE, threshold: 1, mappings, smaller, aligned_heap }
    }
}

/// The recording host's mode, and that of each smaller size that it has turned on.
fn host_modes(metadata: &Metadata) -> Option<(HugeMode, BTreeMap<u64, HugeMode>)> {
    let mode = |recorded| match recorded {
        HugePageMode::Always => HugeMode::Always,
        HugePageMode::Madvise => HugeMode::Madvise,
        _ => HugeMode::Never,
    };
    let host = metadata.host_settings.as_ref()?;
    let smaller = host.smaller_huge_pages.iter().map(|&(bytes, recorded)| (bytes, mode(recorded)));
    Some((mode(host.huge_pages), smaller.collect()))
}

/// Linux's settings for transparent huge pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum HugeMode {
    /// Nowhere.
    #[default]
    Never,
    /// Everywhere but after `MADV_NOHUGEPAGE`.
    Always,
    /// After `MADV_HUGEPAGE`.
    Madvise,
    /// As the machine that recorded the trace was set, for each size.
    Host,
}

impl FromStr for HugeMode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().as_str() {
            "never" => Ok(Self::Never),
            "always" => Ok(Self::Always),
            "madvise" => Ok(Self::Madvise),
            "host" => Ok(Self::Host),
            _ => {
                Err(Error::unknown("huge-page mode", text, ["never", "always", "madvise", "host"]))
            }
        }
    }
}

impl fmt::Display for HugeMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Never => "never",
            Self::Always => "always",
            Self::Madvise => "madvise",
            Self::Host => "host",
        })
    }
}

/// One of the smaller sizes of multi-size THP. It parses from `64K` or `64K=madvise`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SmallerSize {
    /// How much one fault brings in.
    pub size: PageSize,
    /// Where it applies, if not as [`HugePages::mode`] says.
    pub mode: Option<HugeMode>,
}

impl FromStr for SmallerSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const MODES: [&str; 4] = ["never", "always", "madvise", "inherit"];
        let (size, mode) = text.split_once('=').unwrap_or((text, "inherit"));
        let mode = match mode.parse() {
            Ok(mode) if mode != HugeMode::Host => Some(mode),
            _ if mode.trim().eq_ignore_ascii_case("inherit") => None,
            _ => return Err(Error::unknown("multi-size THP mode", mode, MODES)),
        };
        Ok(Self { size: size.parse()?, mode })
    }
}

/// A page size for the mappings of one name. It parses from `heap=2M`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct MappingPageSize {
    /// As in [`Pin::Mapping`].
    pub name: String,
    /// The size. That of a base page keeps huge pages out.
    pub size: PageSize,
}

impl FromStr for MappingPageSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, size) = text.rsplit_once('=').ok_or_else(|| {
            Error::Invalid(format!("`{text}` gives no size: write MAPPING=SIZE, as in heap=2M"))
        })?;
        Ok(Self { name: name.trim().into(), size: size.parse()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pins_are_ranges_or_names() {
        for text in ["0x1000-0x3000", "0x1000-3000", "0x1000+8K", "4096+0x2000"] {
            assert_eq!(text.parse::<Pin>().unwrap(), Pin::Addresses(0x1000..=0x2fff), "{text}");
        }
        assert_eq!("7f00-7f10".parse::<Pin>().unwrap(), Pin::Addresses(0x7f00..=0x7f0f));
        assert_eq!("0x10".parse::<Pin>().unwrap(), Pin::Addresses(16..=16));
        assert_eq!("2-5".parse::<Pin>().unwrap(), Pin::Numbers(2..=5));
        for name in ["heap", "ld-linux", "libstdc++", "7z", "cc"] {
            assert_eq!(name.parse::<Pin>().unwrap(), Pin::Mapping(name.into()));
        }
        for text in ["", "5-2", "0x3000-0x1000", "0x10-0x10", "0x10+0", "0xzz", "-", "1-2-3"] {
            assert!(text.parse::<Pin>().is_err(), "{text}");
        }
    }
}
