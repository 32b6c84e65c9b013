//! The choice of a codec.

use crate::wire::{Checked, Flaw};

/// How hard a writer compresses. Both keep every event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effort {
    /// Fast enough to keep up with a recording.
    #[default]
    Fast,
    /// Smaller, and much slower to write and to read.
    Best,
}

impl Effort {
    /// The id of its codec.
    pub(super) fn codec(self) -> u16 {
        self as u16 + 1
    }

    pub(super) fn of(codec: u16) -> Checked<Self> {
        let effort = [Self::Fast, Self::Best].into_iter().find(|effort| effort.codec() == codec);
        effort.ok_or(Flaw("a chunk's codec is unknown; upgrade pagetape"))
    }
}
