//! A job while it runs.

use super::feed::Feed;
use super::result::JobOutcome;
use super::working_sets::{Peaks, WorkingSet};
use crate::PageId;

/// What a trace does when it runs alone in unlimited memory.
#[derive(Clone, Debug, Default)]
pub(super) struct Survey {
    /// Jobs of one trace have the same number.
    pub trace: usize,
    pub footprint: u64,
    /// The most frames that it took, which huge pages and prepaging can make more than that.
    pub peak_frames: u64,
    pub locked_peak: u64,
    pub elapsed_ns: f64,
    /// The window of its working set, if that is followed.
    pub window: Option<u64>,
    pub peaks: Peaks,
}

/// A job from its arrival on.
pub(super) struct Running<'a> {
    /// Until it ends.
    pub feed: Option<Feed<'a>>,
    pub survey: &'a Survey,
    pub priority: u64,
    pub set: Option<WorkingSet>,
    /// Its references so far.
    pub time: u64,
    pub blocked_ns: f64,
    pub queue_wait_ns: f64,
    pub outcome: JobOutcome,

    /// Load control lets it run.
    pub active: bool,
    /// When that last changed.
    pub since: f64,
    /// Its `time` when it last came in.
    pub admitted_at: u64,
    /// It would be ready if it were active.
    pub parked: bool,
    /// When the pages that are being restored for it are there.
    pub not_before: f64,
    /// The ids to restore.
    pub swapped: Vec<usize>,
    pub shared_when_suspended: Vec<PageId>,

    /// Its `time` at its last fault.
    pub last_fault: u64,
    /// The same, or when its quota last shrank.
    pub quiet_since: u64,
    /// Its replacements, halved each time that quotas are reviewed.
    pub recent_replacements: u64,
}

impl<'a> Running<'a> {
    pub fn new(
        index: usize,
        name: &str,
        priority: u64,
        survey: &'a Survey,
        feed: Feed<'a>,
    ) -> Self {
        Self {
            feed: Some(feed),
            survey,
            priority,
            set: survey.window.map(|window| WorkingSet::new(index, window)),
            time: 0,
            blocked_ns: 0.0,
            queue_wait_ns: 0.0,
            outcome: JobOutcome { name: name.into(), window: survey.window, ..Default::default() },
            active: false,
            since: 0.0,
            admitted_at: 0,
            parked: true,
            not_before: 0.0,
            swapped: Vec::new(),
            shared_when_suspended: Vec::new(),
            last_fault: 0,
            quiet_since: 0,
            recent_replacements: 0,
        }
    }

    /// The size of its working set.
    pub fn working_set(&self) -> u64 {
        self.set.as_ref().map_or(0, |set| set.members.size())
    }

    pub fn private_working_set(&self) -> u64 {
        self.set.as_ref().map_or(0, |set| set.members.size() - set.shared)
    }

    pub fn members(&self) -> Vec<usize> {
        self.set.iter().flat_map(|set| set.members.pages()).collect()
    }

    /// Until a whole window has passed, its working set is not known and is taken to reach its
    /// peak. This gives the private pages that it still lacks for that, and all the shared ones.
    pub fn expected_growth(&self) -> (u64, u64) {
        let Survey { window, peaks, .. } = *self.survey;
        match window {
            Some(window) if self.time < window => {
                (peaks.private.saturating_sub(self.private_working_set()), peaks.shared)
            }
            _ => (0, 0),
        }
    }
}
