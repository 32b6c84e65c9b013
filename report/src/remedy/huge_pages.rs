//! What huge pages would save in time.
//!
//! The costs were measured on a virtual machine, whose faults and walks are dearer than those of
//! bare metal. docs/huge-pages.md has the runs.

use pagetape_replay::Counts;
use serde::Serialize;

use super::misses::MappingMisses;
use super::routes::Route;

/// Nanoseconds at the least, most likely and at the most.
type Costs = [f64; 3];

/// What the first touch of a base page costs, beyond zeroing it.
const FAULT: Costs = [1000.0, 2500.0, 4000.0];
/// What a walk costs when nothing hides it.
const WALK: Costs = [20.0, 48.0, 80.0];
/// Zeroing a byte that is never used.
const ZEROING: f64 = 0.1;
/// An instruction whose data is at hand.
const INSTRUCTION: f64 = 0.2;
/// A reference that walks has mostly missed the data caches too, and still would in a huge page.
const COLD_DATA: f64 = 70.0;

const BASE_PAGE: f64 = 4096.0;
const HUGE_PAGE: f64 = 512.0 * BASE_PAGE;

/// A gain is worth a change from this share of the run, and this many nanoseconds.
const LEAST_SHARE: f64 = 0.03;
const LEAST_TIME: f64 = 2e6;

/// Whether huge pages are worth asking for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// One change would save at least 3% of the run.
    Gain,
    /// Faults and walks cost too little.
    NoGain,
    /// Most of the memory had huge pages on the recording host, and more would save little.
    AlreadyUsed,
    /// Walks are costly, but lie where transparent huge pages do not go: in files, in small
    /// mappings, or in a process that has turned them off.
    OutOfReach,
}

/// What transparent huge pages would save beyond those that the recording host gives.
///
/// Times are of the processor, over all threads. The figures are those of the one change that saves
/// most, and 0 if there is none.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct HugePageRemedy {
    /// Whether it is worth the change.
    pub verdict: Verdict,
    /// The change in one sentence, if it is.
    pub action: Option<String>,
    /// The most likely gain in nanoseconds.
    pub gain_ns: f64,
    /// The gain if faults are cheap and walks overlap.
    pub gain_low_ns: f64,
    /// The gain if faults are dear and every walk stalls the program.
    pub gain_high_ns: f64,
    /// A rough estimate of the native run's time, to take shares of.
    pub run_ns: f64,
    /// The walks saved, without those of faults.
    pub walks_saved: u64,
    /// The first-touch faults saved. A program that touches each page once gains by these alone.
    pub faults_saved: u64,
    /// The parts of the new huge pages that are never touched.
    pub bytes_added: u64,
}

/// What huge pages change in some mappings. It is negative where they add misses.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Saving {
    faults: f64,
    walks: f64,
    exposed_walks: f64,
    bytes_added: f64,
}

impl Saving {
    pub(super) fn between(before: MappingMisses, after: MappingMisses) -> Self {
        let less = |before: u64, after: u64| before as f64 - after as f64;
        let (faults, walks) = (less(before.faults, after.faults), less(before.walks, after.walks));
        let promotions = less(after.promotions, before.promotions);
        Self {
            faults,
            walks,
            // The walks that remain lie further apart, but cost no more than they did.
            exposed_walks: walks * before.exposed_walks / before.walks.max(1) as f64,
            // Each huge page takes one fault in place of those of the pages that are touched.
            bytes_added: promotions * HUGE_PAGE - (faults + promotions) * BASE_PAGE,
        }
    }

    /// All that a machine's faults and walks cost, if no walk overlaps another.
    pub fn at_most(counts: &Counts, repeat_walks: u64) -> Self {
        let faults = counts.causes.map_or(counts.faults, |causes| causes.zero_fill) as f64;
        let walks = repeat_walks as f64;
        Self { faults, walks, exposed_walks: walks, bytes_added: 0.0 }
    }

    pub(super) fn add(&mut self, other: Self) {
        self.faults += other.faults;
        self.walks += other.walks;
        self.exposed_walks += other.exposed_walks;
        self.bytes_added += other.bytes_added;
    }

    /// A trace does not show whether one walk waits for another's data, so the most allows for that.
    fn times(self) -> Costs {
        let walks = [self.exposed_walks, self.exposed_walks, self.walks];
        let zeroing = self.bytes_added.max(0.0) * ZEROING;
        let mut times =
            [0, 1, 2].map(|at| self.faults * FAULT[at] + walks[at] * WALK[at] - zeroing);
        times.sort_by(f64::total_cmp);
        times
    }

    pub fn least_time(self) -> f64 {
        self.times()[0]
    }

    pub(super) fn likely_time(self) -> f64 {
        self.times()[1]
    }

    /// Whether it is worth a change in a run with these counts.
    pub fn matters(self, counts: &Counts, repeat_walks: u64) -> bool {
        self.likely_time() >= (LEAST_SHARE * run_time(counts, repeat_walks)).max(LEAST_TIME)
    }
}

fn run_time(counts: &Counts, repeat_walks: u64) -> f64 {
    // An imported trace may have no instructions.
    let instructions =
        if counts.instructions > 0 { counts.instructions } else { counts.references };
    instructions as f64 * INSTRUCTION
        + repeat_walks as f64 * (WALK[1] + COLD_DATA)
        + counts.faults as f64 * FAULT[1]
}

impl HugePageRemedy {
    /// From the counts on the recording host, and the best route to more huge pages.
    pub(crate) fn new(base: &Counts, repeat_walks: u64, route: Option<&Route>) -> Self {
        let saving = route.map_or_else(Saving::default, |route| route.saving);
        let huge_bytes = base.huge_pages.map_or(0, |huge| huge.peak_bytes);
        let walks_left =
            Saving::at_most(&Counts::default(), repeat_walks.saturating_sub(saving.walks as u64));
        let verdict = match () {
            _ if saving.matters(base, repeat_walks) => Verdict::Gain,
            _ if huge_bytes as f64 > base.footprint_pages as f64 * BASE_PAGE / 2.0 => {
                Verdict::AlreadyUsed
            }
            _ if walks_left.matters(base, repeat_walks) => Verdict::OutOfReach,
            _ => Verdict::NoGain,
        };
        let [gain_low_ns, gain_ns, gain_high_ns] = saving.times().map(f64::round);
        Self {
            verdict,
            action: route.filter(|_| verdict == Verdict::Gain).map(|route| route.action.clone()),
            gain_ns,
            gain_low_ns,
            gain_high_ns,
            run_ns: run_time(base, repeat_walks).max(gain_high_ns).round(),
            walks_saved: saving.walks as u64,
            faults_saved: saving.faults as u64,
            bytes_added: saving.bytes_added as u64,
        }
    }
}
