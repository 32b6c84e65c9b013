//! What simulators are told of a range that may become a huge page.

/// An aligned range that may become a huge page.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Region {
    pub id: u64,
    pub order: u8,
    /// It is promoted when this many base pages are resident.
    pub threshold: u32,
    /// It is from hugetlb: room is made for it, and it is pinned.
    pub reserved: bool,
    /// It is of a smaller size of multi-size THP, which the page table maps by base pages.
    pub is_folio: bool,
    /// It is from `MADV_COLLAPSE`, and does not wait for a fault.
    pub is_collapsed: bool,
}

impl Region {
    /// One that is promoted at its first fault. It gets its id when it is opened.
    pub(super) fn of_order(order: u8) -> Self {
        Self { id: 0, order, threshold: 1, reserved: false, is_folio: false, is_collapsed: false }
    }

    /// The order of its TLB entries once it is promoted.
    pub fn entry_order(self) -> u8 {
        if self.is_folio { 0 } else { self.order }
    }

    /// Its page numbers, if it holds page `number`.
    pub(super) fn around(self, number: u64) -> std::ops::RangeInclusive<u64> {
        let low_bits = (1 << self.order) - 1;
        number & !low_bits..=number | low_bits
    }
}
