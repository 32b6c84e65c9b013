//! What a trace that leaves out hits can answer.

use pagetape_formats::{Engine, Metadata, pages};

use crate::policy::PolicySpec;
use crate::tlb::TlbSpec;
use crate::{Config, PageSize};

/// The limits of a trace from the `pages` or the `fault` engine.
///
/// Both lose the order of references only among a window of pages. So a memory or a TLB that holds
/// twice the window misses nearly as it would on an exact trace, under a policy that does not
/// count a page's hits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coverage {
    engine: Engine,
    window: u64,
}

impl Coverage {
    /// That of a trace, unless it has no such limits.
    pub fn of(metadata: &Metadata) -> Option<Self> {
        let window = match metadata.engine {
            Engine::Fault => metadata.fault_window,
            Engine::Pages => metadata.filter_window,
            _ => return None,
        };
        Some(Self { engine: metadata.engine, window: window.unwrap_or(0) })
    }

    /// `the pages engine`.
    pub fn engine(self) -> String {
        format!("the {} engine", self.engine.name())
    }

    /// Whether the trace knows how many references it left out. No rate is true without that.
    pub fn counts_references(self) -> bool {
        self.engine == Engine::Pages
    }

    /// The fewest frames, or entries of a TLB, for which its counts are usable.
    pub fn least_frames(self) -> u64 {
        self.window.saturating_mul(2).max(1)
    }

    /// Whether it shows every page of this size that was touched.
    pub fn has_pages_of(self, size: PageSize) -> bool {
        size.bytes().is_multiple_of(pages::BASE.get())
    }

    /// Whether a policy faults nearly as it would on an exact trace. Under the fault engine, only
    /// LRU is known to.
    pub fn follows(self, policy: &PolicySpec) -> bool {
        policy.tolerates_filtering()
            && (self.counts_references() || policy.definition().name == "lru")
    }

    /// Whether the walks of a TLB are nearly those on an exact trace.
    pub fn tells_walks(self, tlb: &TlbSpec, size: PageSize) -> bool {
        let holding = tlb.arrays.iter().filter(|array| {
            array.page_sizes.is_empty() || array.page_sizes.contains(&size.bytes())
        });
        let entries = holding.map(|array| u64::from(array.entries)).max().unwrap_or(0);
        self.counts_references() && self.has_pages_of(size) && entries >= self.least_frames()
    }

    /// Why the faults of `policy` in `frames` are unusable, if they are. `frames` is `None` for a
    /// memory that never evicts.
    pub fn doubt(self, policy: &PolicySpec, size: PageSize, frames: Option<u64>) -> Option<String> {
        if !self.has_pages_of(size) {
            return Some(format!(
                "it cannot tell pages of {size} apart, so its counts are unusable"
            ));
        }
        if frames? < self.least_frames() {
            let least = self.least_frames();
            return Some(format!(
                "this memory is below {least} frames, so its counts are unusable"
            ));
        }
        (!self.follows(policy))
            .then(|| format!("{policy} may depend on those, so its counts are unusable"))
    }

    /// The warning of a replay's row. `frames` is as for [`Self::doubt`].
    pub fn warning(self, config: &Config, frames: Option<u64>) -> Option<String> {
        let size = config.view.page_size;
        let mut doubts = Vec::from_iter(self.doubt(&config.policy, size, frames));
        if doubts.is_empty() && !self.counts_references() {
            doubts.push("faults are approximate, and references are too few".into());
        }
        doubts.extend(config.tlb.as_ref().map(|tlb| match self.tells_walks(tlb, size) {
            true => "first-level TLB misses are too few, though walks are nearly right".into(),
            false => "this TLB's misses and walks are unusable".into(),
        }));
        (!doubts.is_empty()).then(|| self.explain(&doubts.join("; ")))
    }

    /// A doubt with its cause.
    pub fn explain(self, doubt: &str) -> String {
        let (engine, window) = (self.engine(), self.window);
        format!("{engine} did not see hits within its window of {window} pages: {doubt}")
    }
}
