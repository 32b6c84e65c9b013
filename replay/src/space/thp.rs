//! The settings of transparent huge pages that a view comes to on a trace.

use pagetape_formats::Metadata;

use super::region::Region;
use crate::{HugeMode, View};

/// One size that faults may get.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    pub region: Region,
    /// Only after `MADV_HUGEPAGE`.
    needs_advice: bool,
}

impl Offer {
    pub fn is_for(self, advised: Option<bool>) -> bool {
        advised.unwrap_or(!self.needs_advice)
    }
}

#[derive(Debug, Default)]
pub(super) struct Thp {
    /// The largest first.
    pub offers: Vec<Offer>,
    /// The order of the pages that `MADV_COLLAPSE` makes, which no setting of Linux prevents.
    pub collapse_order: Option<u8>,
    /// The view asks for the host's settings, and the trace has none.
    pub lacks_host: bool,
}

impl Thp {
    pub fn new(metadata: &Metadata, view: &View) -> Self {
        let Some(mut sizes) = view.huge.modes_on(metadata) else {
            return Self { lacks_host: true, ..Self::default() };
        };
        sizes.sort_by_key(|&(bytes, _)| std::cmp::Reverse(bytes));
        let largest = view.huge.size.bytes();
        let offer = |(bytes, mode): (u64, HugeMode)| {
            let mut region = Region::of_order(view.order_of(bytes)?);
            region.is_folio = bytes < largest;
            if !region.is_folio {
                region.threshold = view.huge.threshold as u32;
            }
            let needs_advice = mode == HugeMode::Madvise;
            (mode != HugeMode::Never).then_some(Offer { region, needs_advice })
        };
        Self {
            offers: sizes.into_iter().filter_map(offer).collect(),
            collapse_order: view.order_of(largest).filter(|_| view.huge.mode != HugeMode::Never),
            lacks_host: false,
        }
    }
}
