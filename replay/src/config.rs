//! What to simulate.

use std::fmt;
use std::str::FromStr;

use crate::policy::PolicySpec;
use crate::tlb::TlbSpec;
use crate::{CostModel, Error, Frames, PageSize, Paging, Result, View, parse_size};

/// One machine to replay a trace on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// What chooses victims.
    pub policy: PolicySpec,
    /// How much memory there is, wired frames included.
    pub memory: MemorySize,
    /// How addresses become pages.
    pub view: View,
    /// The TLBs, if any.
    pub tlb: Option<TlbSpec>,
    /// What the kernel does around the policy.
    pub paging: Paging,
    /// What each step takes.
    pub cost: CostModel,
}

impl Config {
    /// Plain demand paging of 4 KiB pages, with no TLB.
    pub fn new(policy: PolicySpec, memory: impl Into<MemorySize>) -> Self {
        let (view, paging, cost) = Default::default();
        Self { policy, memory: memory.into(), view, tlb: None, paging, cost }
    }

    /// Checks what can be checked without a trace.
    ///
    /// # Errors
    /// If a parameter is out of its range.
    pub fn check(&self) -> Result<()> {
        self.view.check()?;
        self.paging.check()?;
        if let Some(spec) = &self.tlb {
            crate::tlb::Tlb::new(spec, self.view.page_size.bytes())
                .map_err(|error| Error::Invalid(error.to_string()))?;
        }
        Ok(())
    }
}

/// An amount of memory. It parses from `64M`, `50%` or `unlimited`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum MemorySize {
    /// So many frames, whatever their size.
    Frames(Frames),
    /// The whole frames in so many bytes.
    Bytes(u64),
    /// A percentage of the [footprint](crate::stream::Totals::footprint), and at least one frame.
    /// To learn the footprint costs a pass over the trace.
    Percent(f64),
}

impl MemorySize {
    /// Its frames, for a trace whose footprint is `footprint` pages.
    ///
    /// # Errors
    /// If it holds no page.
    pub fn frames(self, page_size: PageSize, footprint: u64) -> Result<Frames> {
        match self {
            Self::Frames(frames) => Ok(frames),
            Self::Bytes(bytes) => Frames::in_memory(bytes, page_size),
            Self::Percent(share) => Frames::new(((footprint as f64 * share / 100.0) as u64).max(1)),
        }
    }
}

impl From<Frames> for MemorySize {
    fn from(frames: Frames) -> Self {
        Self::Frames(frames)
    }
}

impl FromStr for MemorySize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().eq_ignore_ascii_case("unlimited") {
            return Ok(Frames::UNLIMITED.into());
        }
        let Some(number) = text.trim().strip_suffix('%') else {
            return match parse_size(text)? {
                0 => Err(Error::Invalid("0 bytes hold no page: give at least one page".into())),
                bytes => Ok(Self::Bytes(bytes)),
            };
        };
        let share = number.trim().parse().ok().filter(|&share| share > 0.0 && share <= 10_000.0);
        share.map(Self::Percent).ok_or_else(|| {
            Error::Invalid(format!(
                "`{text}` is no share of the footprint: give more than 0% and at most 10000%"
            ))
        })
    }
}

impl fmt::Display for MemorySize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Frames(Frames::UNLIMITED) => f.write_str("unlimited"),
            Self::Frames(frames) => write!(f, "{frames} frames"),
            Self::Bytes(bytes) => write!(f, "{bytes}"),
            Self::Percent(share) => write!(f, "{share}%"),
        }
    }
}
