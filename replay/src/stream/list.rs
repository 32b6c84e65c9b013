//! The steps of consecutive blocks, in one list.
//!
//! One loop decides what to copy and a second copies, a fixed number of steps at a time. Each is
//! short enough for the processor to overlap the cache misses of many blocks.

use multiversion::multiversion;
use pagetape_formats::BlockId;

use super::plan::{COPIED, CodePage, LISTED, Plan, Plans, Progress, Step};

/// The most blocks in a list. A stop wastes the listing of those after it.
pub(super) const STRIDE: usize = 250;
const _: () = assert!(STRIDE * pagetape_formats::Block::MAX_INSTRUCTIONS < 1 << 16);

pub(super) struct List {
    pub steps: [Step; LISTED + COPIED],
    /// For each block, the first of its steps that is needed.
    sources: [u32; STRIDE],
    /// What none, one, two and so on of the blocks come to.
    sums: [Progress; STRIDE + 1],
}

impl List {
    pub fn new() -> Box<Self> {
        let (steps, sums) = ([Step::default(); _], [Progress::default(); _]);
        Box::new(Self { steps, sources: [0; _], sums })
    }

    /// Lists as many blocks as may be taken at once after a fetch from `code`, and says how many.
    pub fn fill(&mut self, plans: &Plans, blocks: &[BlockId], code: CodePage) -> usize {
        let listed = self.choose(&plans.plans, &blocks[..blocks.len().min(STRIDE)], code);
        copy(self, &plans.steps, listed);
        listed
    }

    /// What the first so many blocks come to.
    pub fn sum(&self, blocks: usize) -> Progress {
        self.sums[blocks]
    }

    /// How many of the `listed` blocks have all their steps among the first so many.
    pub fn blocks_within(&self, listed: usize, steps: usize) -> usize {
        self.sums[1..=listed].partition_point(|sum| sum.steps() <= steps)
    }

    #[inline(never)]
    fn choose(&mut self, plans: &[Plan], blocks: &[BlockId], mut code: CodePage) -> usize {
        let mut sum = Progress::default();
        for (index, id) in blocks[..blocks.len().min(STRIDE)].iter().enumerate() {
            let Some(plan) = plans.get(id.0 as usize) else { return index };
            let skipped = u32::from(plan.first_page == code);
            (sum, code) = (Progress(sum.0 + plan.progress.0 - u64::from(skipped)), plan.last_page);
            (self.sources[index], self.sums[index + 1]) = (plan.first_step + skipped, sum);
            if sum.is_too_much() {
                return index;
            }
        }
        blocks.len()
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn copy(list: &mut List, steps: &[Step], blocks: usize) {
    // The compiler uses vectors only if it cannot tell that nothing is added to the first word.
    let masks = std::hint::black_box([0, Progress::MOVING]);
    let mut to = 0;
    for index in 0..blocks.min(STRIDE) {
        let (from, end) = (list.sources[index] as usize, list.sums[index + 1].steps());
        let by = masks.map(|mask| list.sums[index].0 & mask);
        copy_some(&steps[from..from + COPIED], by, &mut list.steps[to..to + COPIED]);
        if to + COPIED < end {
            std::hint::cold_path();
            let mut done = COPIED;
            while to + done < end {
                copy_some(
                    &steps[from + done..][..COPIED],
                    by,
                    &mut list.steps[to + done..][..COPIED],
                );
                done += COPIED;
            }
        }
        to = end;
    }
}

#[inline(always)]
fn copy_some(from: &[Step], by: [u64; 2], to: &mut [Step]) {
    let moved = |step: Step| Step([0, 1].map(|word| step.0[word].wrapping_add(by[word])));
    to.copy_from_slice(&std::array::from_fn::<_, COPIED, _>(|index| moved(from[index])));
}
