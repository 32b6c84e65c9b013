//! One question about causes, and the passes that answer it.

use std::path::PathBuf;

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::Error::{Invalid, Unfit};
use pagetape_replay::internal::Coverage;
use pagetape_replay::{Config, analyse, observe};

use super::held::Held;
use super::{By, Metric, Profile, Ranker, Top, Watcher, counts, machine_in_words, view_in_words};
use crate::Result;
use crate::causes::Tracker;
use crate::names::{Layout, Names, RegionId};
use crate::survey::{Scope, Surveyor};
use crate::tally::{Cause, Code, Known, Tally};

/// What to count, and how to share it out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query {
    /// What the rows are.
    pub by: By,
    /// What to count.
    pub metric: Metric,
    /// Gives each count to every function or line on its stack, and not only to the innermost.
    pub inclusive: bool,
    /// The most rows to give.
    pub rows: Option<usize>,
    /// Folders with binaries and separate debug files.
    pub debug_folders: Vec<PathBuf>,
}

/// A count, with what names it.
struct Counted {
    layout: Layout,
    tracker: Tracker,
    tally: Tally,
    assumes: String,
    warning: Option<String>,
}

impl Query {
    /// For all the rows, each with its own count.
    pub fn new(by: By, metric: Metric) -> Self {
        Self { by, metric, inclusive: false, rows: None, debug_folders: Vec::new() }
    }

    /// Replays `trace` on the machine of `config`, and shares out one of its counts. Counts of
    /// bytes and of allocations do not depend on the machine.
    ///
    /// # Errors
    /// If the trace cannot be read or replayed, or lacks the stacks or allocations that are needed,
    /// or the parts of the question do not go together.
    pub fn top(&self, trace: &dyn Trace, config: &Config) -> Result<Top> {
        self.answer(trace, config, false).map(|answer| answer.0)
    }

    /// The same, with the count by whole stacks. For [`By::Allocation`] they are the stacks that
    /// allocated the memory, and otherwise those that touched it.
    ///
    /// # Errors
    /// As [`Self::top`].
    pub fn top_and_profile(&self, trace: &dyn Trace, config: &Config) -> Result<(Top, Profile)> {
        let (top, profile) = self.answer(trace, config, true)?;
        Ok((top, profile.expect("a profile was asked for")))
    }

    fn is_of_allocations(&self) -> bool {
        self.by == By::Allocation || matches!(self.metric, Metric::Allocations | Metric::Allocated)
    }

    fn check(&self, config: &Config, metadata: &Metadata, needs_stacks: bool) -> Result<()> {
        config.check()?;
        let (by, metric) = (self.by.name(), self.metric.name());
        let error = match self.by {
            _ if self.metric == Metric::Walks && config.tlb.is_none() => {
                Invalid("there are no walks without a TLB".into())
            }
            By::Mapping | By::Variable | By::Section | By::Stack if self.inclusive => Invalid(
                format!("inclusive counts go by function, line, caller or allocation, not by {by}"),
            ),
            _ if self.is_of_allocations() && self.by != By::Allocation => {
                Invalid(format!("the metric `{metric}` goes by allocation, not by {by}"))
            }
            By::Allocation if !metadata.has_allocations => Unfit(
                "the trace has no allocations; record it with `pagetape record --heap`".into(),
            ),
            _ if needs_stacks && !metadata.has_stacks => Unfit(
                "the trace has no call stacks; record it with `pagetape record --stacks`".into(),
            ),
            _ => return Ok(()),
        };
        Err(error.into())
    }

    fn answer(
        &self,
        trace: &dyn Trace,
        config: &Config,
        with_profile: bool,
    ) -> Result<(Top, Option<Profile>)> {
        let needs_stacks = with_profile
            || self.inclusive
            || matches!(self.by, By::Caller | By::Stack | By::Allocation);
        self.check(config, trace.metadata(), needs_stacks)?;
        let mut names = Names::of(trace, &self.debug_folders)?;
        if self.by == By::Section {
            names.read_sections(&self.debug_folders);
        }
        let Counted { layout, tracker, tally, assumes, warning } =
            self.count(trace, config, &names, needs_stacks)?;
        let known = Known { layout: &layout, names: &names };
        let mut ranker = Ranker::new(known, &self.debug_folders).with_causes(&tracker);
        (ranker.most_rows, ranker.is_inclusive) = (self.rows.unwrap_or(usize::MAX), self.inclusive);
        let mut top = ranker.rank(&tally, self.by, self.metric, assumes.clone());
        top.notes.extend(match Coverage::of(trace.metadata()) {
            Some(coverage) if self.metric == Metric::References => {
                Some(coverage.explain("these are only the touches that it logged"))
            }
            _ => warning,
        });
        let profile = || ranker.profile(&tally, self.metric, self.is_of_allocations(), assumes);
        Ok((top, with_profile.then(profile)))
    }

    fn count(
        &self,
        trace: &dyn Trace,
        config: &Config,
        names: &Names,
        needs_stacks: bool,
    ) -> Result<Counted> {
        let (view, metadata) = (&config.view, trace.metadata());
        let names = matches!(self.by, By::Variable | By::Section).then_some(names);
        let plain = |layout, tracker, tally, assumes: &str| {
            Ok(Counted { layout, tracker, tally, assumes: assumes.into(), warning: None })
        };
        match self.metric {
            Metric::Resident | Metric::Idle => {
                let Held { layout, tracker, tally, .. } = Held::of(trace, self.metric, names)?;
                let assumes = match self.metric {
                    Metric::Resident => "4K pages and unlimited memory, at the peak",
                    _ => "4K pages untouched for a quarter of the trace",
                };
                plain(layout, tracker, tally, assumes)
            }
            Metric::Allocations | Metric::Allocated => {
                let (layout, tracker, tally) = requests(trace, self.metric)?;
                plain(layout, tracker, tally, "every call of an allocator counted")
            }
            // A survey is several times faster than a replay that reports hits, but knows no warm-up.
            Metric::References
                if !needs_stacks
                    && self.by != By::Section
                    && (view.warmup, view.warmup_time) == (0, None) =>
            {
                let places = matches!(self.by, By::Mapping | By::Variable);
                let mut surveyor = Surveyor::new(Scope { view, places, names, heat_over: None });
                analyse(trace, vec![&mut surveyor], 0)?;
                let found = surveyor.finish();
                plain(
                    found.layout,
                    Tracker::default(),
                    found.references,
                    &view_in_words(view, metadata),
                )
            }
            _ => {
                let mut watcher = Watcher::new(names, self.metric);
                watcher.follows_causes = needs_stacks;
                let outcome = observe(trace, config, &mut watcher)?;
                counts(&outcome)?;
                let Watcher { layout, tracker, tally, .. } = watcher;
                let assumes = machine_in_words(config, &outcome, metadata);
                Ok(Counted { layout, tracker, tally, assumes, warning: outcome.warning })
            }
        }
    }
}

/// What each site asked of an allocator, in calls or in bytes.
fn requests(trace: &dyn Trace, metric: Metric) -> Result<(Layout, Tracker, Tally)> {
    let (mut layout, mut tracker, mut tally) =
        (Layout::default(), Tracker::default(), Tally::default());
    for event in trace.outline()? {
        let event = event?;
        tracker.observe(&event, &mut layout);
        layout.observe(&event);
    }
    tracker.advance(u64::MAX);
    for (&stack, requests) in &tracker.requests {
        let count = if metric == Metric::Allocated {
            requests.allocated_bytes
        } else {
            requests.allocations
        };
        let cause =
            Cause { code: Code::Unknown, stack, region: RegionId::UNKNOWN, site: Some(stack) };
        tally.add_cause(cause, count);
    }
    Ok((layout, tracker, tally))
}
