//! What the memory manager knows of one page.

use crate::Model;

/// The bits of a page's state. Those from 16 to 29 are free.
pub(crate) mod flag {
    /// A read of it is a hit that needs no more than telling the policy.
    pub const READY: u32 = 1;
    pub const DIRTY: u32 = 1 << 1;
    /// It is in a frame, and not in the pool.
    pub const RESIDENT: u32 = 1 << 2;
    /// A policy holds it.
    pub const HELD: u32 = 1 << 3;
    pub const LOCKED: u32 = 1 << 4;
    pub const IN_TRANSFER: u32 = 1 << 5;
    pub const POOLED: u32 = 1 << 6;
    /// It was read on a guess, and not referenced since.
    pub const PREPAGED: u32 = 1 << 7;
    pub const REFERENCED: u32 = 1 << 8;
    /// Its contents are in swap.
    pub const SWAPPED: u32 = 1 << 9;
    /// Its contents are in a file, unless they are in swap.
    pub const FROM_FILE: u32 = 1 << 10;
    /// Its first fault copies another page.
    pub const COPY: u32 = 1 << 11;
    /// That page must be read from the device first.
    pub const COPY_READS: u32 = 1 << 12;
    /// It belongs to a region.
    pub const GROUPED: u32 = 1 << 13;
    /// That region is a huge page.
    pub const HUGE: u32 = 1 << 14;
    /// Its owners are on record. Otherwise it belongs to the only one there is.
    pub const OWNED: u32 = 1 << 15;
}

const CLASS_SHIFT: u32 = 30;

/// Where a page goes when it is written back, and who can map it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// It is private, and goes to swap.
    Anonymous,
    /// It is a file's own page, and goes back there. Any owner can map it.
    File,
    /// The processes of one owner share it, and it goes to swap.
    Shared,
}

/// A page's flags and class, in one word so that a hit needs one load.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Page(u32);

impl Page {
    /// A page that has no contents yet.
    pub const fn of(class: Class) -> Self {
        Self((class as u32) << CLASS_SHIFT)
    }

    /// A page whose first fault reads a file: the file's own if `shared`, or else a private copy.
    pub const fn from_file(shared: bool) -> Self {
        Self(Self::of(if shared { Class::File } else { Class::Anonymous }).0 | flag::FROM_FILE)
    }

    /// A page of which a trace has said nothing. Under `flat`, every fault reads the device.
    pub const fn new_under(model: Model) -> Self {
        match model {
            Model::Flat => Self::from_file(false),
            Model::Linux => Self::of(Class::Anonymous),
        }
    }

    #[inline]
    pub fn class(self) -> Class {
        match self.0 >> CLASS_SHIFT {
            0 => Class::Anonymous,
            1 => Class::File,
            _ => Class::Shared,
        }
    }

    #[inline]
    pub fn is_dirty_file(self) -> bool {
        self.is_all(Self::of(Class::File).0 | flag::DIRTY)
    }

    /// Those of these flags that it has.
    #[inline]
    pub fn flags(self, flags: u32) -> u32 {
        self.0 & flags
    }

    /// Whether it has any of these flags.
    #[inline]
    pub fn is(self, flags: u32) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub fn is_all(self, flags: u32) -> bool {
        self.0 & flags == flags
    }

    #[inline]
    pub fn with(self, flags: u32) -> Self {
        Self(self.0 | flags)
    }

    #[inline]
    pub fn without(self, flags: u32) -> Self {
        Self(self.0 & !flags)
    }

    /// An anonymous page with the class and the flags of `other` too.
    pub fn and(self, other: Self) -> Self {
        self.with(other.0)
    }
}
