//! What simulators are told of a range that may become a huge page.

/// An aligned range that may become a huge page.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Region {
    pub id: u64,
    pub order: u8,
    /// It is promoted when this many base pages are resident.
    pub threshold: u32,
    /// It is from `MAP_HUGETLB`: room is made for it, and it is pinned.
    pub reserved: bool,
}
