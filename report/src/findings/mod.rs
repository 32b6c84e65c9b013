//! What a study's numbers come to: a sentence and an action each, the weightiest first.

mod causes;
mod finding;
mod gaps;
mod memory;
mod translation;

pub use finding::{Finding, Topic};

use crate::study::Study;

/// Fewer repeated faults than this are never worth a change.
const LEAST_GAIN: u64 = 100;
const LONGEST_NAME: usize = 60;

impl Study {
    /// What the results come to. The answer on memory comes first, then what can be gained by how
    /// much, and last the [folded](Finding::folded) ones.
    pub fn findings(&self) -> Vec<Finding> {
        if let Some(nothing) = gaps::nothing_to_say(self) {
            return vec![nothing];
        }
        let mut findings = Vec::from_iter(memory::limit(self));
        findings.push(memory::footprint(self));
        findings.extend(memory::untouched(self));
        findings.push(memory::enough(self));
        findings.extend(memory::policy(self));
        if self.tells_walks() {
            findings.extend(translation::huge_pages(self));
            findings.push(translation::tlb_reach(self));
            findings.extend(causes::data(self));
        }
        findings.extend(causes::code(self));
        findings.extend(gaps::all(self));
        let rank = |it: &Finding| (it.folded, !it.gain, -it.gain_ns.unwrap_or(0.0) as i64);
        findings[1..].sort_by_key(rank);
        findings
    }
}
