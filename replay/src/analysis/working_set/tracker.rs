//! Follows a trace's working sets reference by reference.

use std::hint::select_unpredictable;

use super::gaps::{AtWindow, Gaps, SHORT};
use super::locality;
use super::members::{Expiry, Members};
use super::result::{Sample, Timeline, WorkingSet};
use crate::stream::Segment;

const ABSENT: u64 = u64::MAX;
const MOST_SAMPLES: usize = 512;
const MOST_LISTED: u64 = 32;

/// One window's exact set and the clock's estimate of it.
#[derive(Debug)]
struct Window {
    length: u64,
    tick: u64,
    exact: Members,
    clock: Members,
    faults: u64,
    sampled_faults: u64,
    samples: Vec<Sample>,
}

impl Window {
    fn expire(&mut self, time: u64, last: &[u64]) {
        self.exact.expire(time, last, |_| {});
        self.clock.expire(time, last, |_| {});
    }
}

#[derive(Debug)]
pub(crate) struct Tracker {
    /// For each page, when it was last referenced.
    last: Vec<u64>,
    time: u64,
    gaps: Gaps,
    windows: Vec<Window>,
    shortest: u64,
    cold_faults: u64,
    /// References between two samples. It doubles as the trace goes on.
    interval: u64,
    next_sample: u64,
}

/// What a tracker found. The space-time products are left to whoever knows the costs.
#[derive(Debug)]
pub(crate) struct Tracked {
    pub references: u64,
    pub cold_faults: u64,
    pub by_window: Vec<AtWindow>,
    /// Final sets are given as page ids.
    pub windows: Vec<(WorkingSet, Timeline)>,
}

impl Tracker {
    /// Follows each of `windows`, which are a length and the tick of its clock.
    pub fn new(windows: &[(u64, u64)]) -> Self {
        let window = |&(length, tick)| Window {
            length,
            tick,
            exact: Members::new(Expiry::exact(length)),
            clock: Members::new(Expiry::by_clock(length, tick)),
            faults: 0,
            sampled_faults: 0,
            samples: Vec::new(),
        };
        Self {
            last: Vec::new(),
            time: 0,
            gaps: Gaps::default(),
            windows: windows.iter().map(window).collect(),
            shortest: windows.iter().map(|window| window.0).min().unwrap_or(u64::MAX),
            cold_faults: 0,
            interval: 1,
            next_sample: if windows.is_empty() { u64::MAX } else { 1 },
        }
    }

    pub fn grow(&mut self, pages: usize) {
        self.last.resize(pages, ABSENT);
        for window in &mut self.windows {
            window.exact.grow(pages);
            window.clock.grow(pages);
        }
    }

    pub fn references(&mut self, segment: &Segment) {
        let times = segment.times();
        if self.time + (times.end - times.start) < self.next_sample {
            return self.references_between_samples(segment);
        }
        let (mut time, mut repeats) = (self.time, 0);
        segment.for_each(
            #[inline(always)]
            |used| {
                let (page, count) = (used.page.index(), u64::from(used.count));
                let last = self.last[page];
                if last == ABSENT || time - last > self.shortest {
                    self.arrive(page, time);
                } else {
                    self.gaps.reuse(time - last, 1);
                }
                time += count;
                repeats += count - 1;
                if time >= self.next_sample {
                    self.sample_to(time, Some(page));
                }
                self.last[page] = time - 1;
            },
        );
        self.time = time;
        self.gaps.reuse(1, repeats);
    }

    /// Takes a segment without a branch on which touches have a gap before them.
    fn references_between_samples(&mut self, segment: &Segment) {
        let Some(first) = segment.touches.first() else { return };
        let (mut code, mut next) = (first.key.page().index(), self.time);
        let (start, usual) = (self.time, self.shortest.min(SHORT as u64 - 1));
        let epoch = start.wrapping_sub(first.at.into());
        let mut without_gap = 0;
        for touch in segment.touches {
            let (page, time) = (touch.key.page().index(), epoch.wrapping_add(touch.at.into()));
            let (last, has_gap) = (self.last[code], time != next);
            match select_unpredictable(has_gap, next.wrapping_sub(last), 0) {
                gap if gap <= usual => self.gaps.reuse(gap, 1),
                _ => self.take_unusual(code, next),
            }
            self.last[code] = select_unpredictable(has_gap, time.wrapping_sub(1), last);
            without_gap += u64::from(!has_gap);
            match time.saturating_sub(self.last[page]) {
                gap if gap.wrapping_sub(1) < usual => self.gaps.reuse(gap, 1),
                _ => self.take_unusual(page, time),
            }
            self.last[page] = time;
            (code, next) = (select_unpredictable(touch.key.is_fetch(), page, code), time + 1);
        }
        self.time = next;
        self.gaps.reuse(1, next - start + without_gap - 2 * segment.touches.len() as u64);
    }

    #[inline(never)]
    fn take_unusual(&mut self, page: usize, time: u64) {
        match self.last[page] {
            last if last == ABSENT || time - last > self.shortest => self.arrive(page, time),
            last => self.gaps.reuse(time - last, 1),
        }
    }

    /// Takes a reference to a page that is outside at least one set.
    #[inline(never)]
    fn arrive(&mut self, page: usize, time: u64) {
        let gap = (self.last[page] != ABSENT).then(|| time - self.last[page]);
        match gap {
            Some(gap) => self.gaps.reuse(gap, 1),
            None => self.cold_faults += 1,
        }
        for window in &mut self.windows {
            if gap.is_none_or(|gap| gap > window.length) {
                window.expire(time, &self.last);
                window.faults += 1;
                window.exact.enter(page, time);
                window.clock.enter(page, time);
            }
        }
    }

    /// Moves on to `time`, past hits that the trace only counts, and says how many they were.
    pub fn skip_to(&mut self, time: u64) -> u64 {
        if time >= self.next_sample {
            self.sample_to(time, None);
        }
        time - std::mem::replace(&mut self.time, time)
    }

    /// Takes the samples that fall due up to `time`, while `page` is being referenced.
    #[cold]
    fn sample_to(&mut self, time: u64, page: Option<usize>) {
        while self.next_sample <= time {
            if let Some(page) = page {
                self.last[page] = self.next_sample - 1;
            }
            self.sample(self.next_sample);
            if self.windows[0].samples.len() == MOST_SAMPLES {
                self.interval *= 2;
                for window in &mut self.windows {
                    let merged =
                        |two: &[Sample]| Sample { faults: two[0].faults + two[1].faults, ..two[1] };
                    window.samples = window.samples.chunks_exact(2).map(merged).collect();
                }
            }
            self.next_sample += self.interval;
        }
    }

    fn sample(&mut self, time: u64) {
        for window in &mut self.windows {
            window.expire(time - 1, &self.last);
            let before = std::mem::replace(&mut window.sampled_faults, window.faults);
            window.samples.push(Sample {
                time,
                pages: window.exact.size(),
                clock_pages: window.clock.size(),
                faults: window.faults - before,
                elapsed_ns: None,
            });
        }
    }

    pub fn free(&mut self, page: usize) {
        let last = std::mem::replace(&mut self.last[page], ABSENT);
        if last != ABSENT {
            self.gaps.close(self.time - last);
            for window in &mut self.windows {
                window.exact.free(page, last, self.time);
                window.clock.free(page, last, self.time);
            }
        }
    }

    /// Ends the trace. Frees after its last reference must not have been passed on.
    pub fn finish(mut self) -> Tracked {
        let references = self.time;
        if !references.is_multiple_of(self.interval) {
            self.sample(references);
        }
        for &last in self.last.iter().filter(|&&last| last != ABSENT) {
            self.gaps.close(references - last);
        }
        let summary = |window: Window| {
            let Window { length, tick, exact, clock, faults, samples, .. } = window;
            let changes = locality::changes(&samples);
            let set = WorkingSet {
                window: length,
                mean_pages: exact.mean(references),
                peak_pages: exact.peak(),
                final_pages: exact.size(),
                faults,
                fault_rate: faults as f64 / references.max(1) as f64,
                space_time: 0.0,
                clock_tick: tick,
                clock_mean_pages: clock.mean(references),
                clock_peak_pages: clock.peak(),
                locality_changes: changes.len() as u64,
                warning: None,
            };
            let final_set = (exact.size() <= MOST_LISTED)
                .then(|| exact.pages().map(|page| page as u64).collect());
            (set, Timeline { window: length, samples, changes, final_set })
        };
        Tracked {
            references,
            cold_faults: self.cold_faults,
            by_window: self.gaps.by_window(references),
            windows: self.windows.into_iter().map(summary).collect(),
        }
    }
}
