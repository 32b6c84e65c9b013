//! LIRS: Jiang and Zhang, "LIRS: an efficient low inter-reference recency set replacement policy to
//! improve buffer cache performance", SIGMETRICS 2002.
//!
//! Most frames hold LIR pages, whose last two uses were close. The rest hold HIR pages in a queue,
//! whose front is the victim. A stack orders by last use all pages, resident or not, that were used
//! since the oldest LIR page. A HIR page that is used while in the stack becomes LIR, and the oldest
//! LIR page joins the queue in its place.

use super::parts::{HOLDS_A_PAGE, Lists, Stack};
use super::{Arrival, Definition, Instance, Memory, Parameter, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("lirs", "Keeps the pages whose last two uses were closest together", |setup| {
        let (hir_share, depth) = (setup.real("hir"), setup.whole("stack") as usize);
        let mut policy = Lirs { hir_share, depth, ..Lirs::default() };
        policy.resize(setup.frames);
        Instance::new(policy)
    })
    .with(&[
        Parameter::real(
            "hir",
            "the share of frames for HIR pages, but at least 2 frames",
            0.0,
            1.0,
        )
        .or(0.01),
        Parameter::whole("stack", "the most entries in the stack, for each frame", 1, 1_000_000)
            .or(2500.0),
    ]);

/// The LIR pages, by last use.
const LIR: usize = 0;
/// The paper's Q.
const QUEUE: usize = 1;

#[derive(Default)]
struct Lirs {
    /// A HIR page's height in the stack, or for a LIR page that of the first entry above it.
    heights: Lists<2, u32>,
    /// The HIR entries of the paper's S.
    stack: Stack,
    last_used: Option<PageId>,
    pages: usize,
    lir_limit: usize,
    stack_limit: usize,
    hir_share: f64,
    depth: usize,
}

impl Lirs {
    #[inline]
    fn is_lir(&self, page: PageId) -> bool {
        self.heights.list_of(page) == Some(LIR)
    }

    #[inline]
    fn is_stacked(&self, hir_page: PageId) -> bool {
        self.stack.has(self.heights[hir_page])
    }

    /// A reference to a page that is not LIR.
    fn reference_hir(&mut self, page: PageId, becomes_lir: bool) {
        if self.stack.is_sparse(self.pages) {
            let moved = self.stack.compact();
            self.heights.values_mut().for_each(|height| *height = moved(*height));
        }
        self.stack.remove(self.heights[page]);
        self.heights[page] = self.stack.top();
        if becomes_lir {
            self.heights.push(LIR, page);
        } else {
            self.heights.push(QUEUE, page);
            self.stack.push();
        }
        self.keep_limits();
    }

    fn keep_limits(&mut self) {
        while self.heights.len(LIR) > self.lir_limit {
            self.demote();
        }
        self.prune();
        while self.heights.len(LIR) + self.stack.len() > self.stack_limit {
            self.stack.drop_lowest();
        }
    }

    /// Turns the oldest LIR page into a HIR page.
    fn demote(&mut self) {
        if let Some(page) = self.heights.front(LIR) {
            self.heights[page] = Stack::NOWHERE;
            self.heights.push(QUEUE, page);
        }
    }

    /// Drops the HIR entries below the oldest LIR page.
    #[inline]
    fn prune(&mut self) {
        let oldest = self.heights.front(LIR);
        self.stack.drop_below(oldest.map_or(self.stack.top(), |page| self.heights[page]));
    }
}

impl Policy for Lirs {
    fn grow(&mut self, pages: usize) {
        self.heights.grow(pages);
        self.pages = pages;
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.heights.prefetch(page);
    }

    #[inline(always)]
    fn hit(&mut self, Use { page, .. }: Use) {
        if self.last_used.replace(page) == Some(page) {
            return;
        }
        if self.is_lir(page) {
            self.heights[page] = self.stack.top();
            self.heights.push(LIR, page);
            self.prune();
        } else {
            self.reference_hir(page, self.is_stacked(page));
        }
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        if self.heights.len(QUEUE) == 0 {
            self.demote();
            self.prune();
        }
        self.heights.pop(QUEUE).expect(HOLDS_A_PAGE)
    }

    fn insert(&mut self, Use { page, .. }: Use, arrival: Arrival) {
        self.last_used = Some(page);
        let came_back = arrival == Arrival::Demand && self.is_stacked(page);
        self.reference_hir(page, came_back || self.heights.len(LIR) < self.lir_limit);
    }

    fn remove(&mut self, page: PageId) {
        if !self.is_lir(page) {
            self.stack.remove(self.heights[page]);
        }
        self.heights[page] = Stack::NOWHERE;
        self.heights.remove(page);
        self.prune();
    }

    fn resize(&mut self, frames: usize) {
        let hir_frames = ((self.hir_share * frames as f64) as usize).max(2);
        self.lir_limit = frames.saturating_sub(hir_frames);
        self.stack_limit = frames.saturating_mul(self.depth);
        self.keep_limits();
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    #[inline]
    fn is_settled(&self, page: PageId) -> bool {
        self.is_lir(page)
    }

    fn has_unsettled_pages(&self) -> bool {
        true
    }

    fn show(&self, state: &mut State) {
        // A LIR page lies just below the HIR entry that has its height.
        let lir = self.heights.pages(LIR).map(|page| (self.heights[page], false, page));
        let hir = (0..self.pages as u32)
            .map(PageId)
            .filter(|&page| !self.is_lir(page) && self.is_stacked(page));
        let mut stack: Vec<_> =
            lir.chain(hir.map(|page| (self.heights[page], true, page))).collect();
        stack.sort_by_key(|&(height, is_hir, _)| (height, is_hir));
        state.bits("lir", |page| self.is_lir(page));
        state.list("stack", stack.into_iter().map(|(_, _, page)| page));
        state.list("queue", self.heights.pages(QUEUE));
    }
}
