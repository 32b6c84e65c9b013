//! Tables of call stacks: by the user's own line, by the whole stack, and with callees included.

use pagetape_formats::StackId;
use rustc_hash::FxHashMap;

use super::ranking::{Ranker, Row, Trail, Trails};
use super::table::By;
use crate::causes::Tracker;
use crate::names::{Authorship, FrameId, Label, line_label};
use crate::tally::Code;

impl Trail {
    fn codes(self, tracker: Option<&Tracker>) -> impl Iterator<Item = Code> {
        let calls = tracker.into_iter().flat_map(move |it| it.tree.calls(self.stack));
        self.instruction.into_iter().chain(calls)
    }

    /// An allocation's, which has only calls.
    pub(super) fn of_site(stack: StackId) -> Self {
        Self { stack, instruction: None }
    }
}

impl Ranker<'_> {
    /// Innermost first.
    pub(super) fn frames(&mut self, trail: Trail) -> Vec<FrameId> {
        let mut frames = Vec::new();
        trail.codes(self.tracker).for_each(|it| frames.extend(self.symbolizer.frames(it)));
        frames
    }

    /// A statically linked allocator can have lines that look like the user's.
    fn outside_allocator(&self, trail: Trail) -> Trail {
        self.tracker
            .and_then(|it| it.tree.allocator_call(trail.stack))
            .map_or(trail, Trail::of_site)
    }

    /// The first of [`Self::own_frames`]. It reads no more debug information than it must.
    fn own_frame(&mut self, trail: Trail) -> Option<FrameId> {
        let mut best: Option<(Authorship, FrameId)> = None;
        for code in self.outside_allocator(trail).codes(self.tracker) {
            for place in 0..self.symbolizer.frames(code).len() {
                let frame = self.symbolizer.frames(code)[place];
                match self.symbolizer[frame].authorship {
                    Authorship::Own => return Some(frame),
                    other if best.is_none_or(|best| other < best.0) => best = Some((other, frame)),
                    _ => {}
                }
            }
        }
        best.map(|best| best.1)
    }

    /// The frames that are the user's own, or else those that come nearest. Innermost first.
    pub(super) fn own_frames(&mut self, trail: Trail) -> Vec<FrameId> {
        let mut frames = self.frames(self.outside_allocator(trail));
        let best = frames.iter().map(|&frame| self.symbolizer[frame].authorship).min();
        frames.retain(|&frame| Some(self.symbolizer[frame].authorship) == best);
        if best == Some(Authorship::Library) {
            frames.truncate(1);
        }
        frames
    }

    pub(super) fn callers(&mut self, trails: Trails) -> Vec<(Label, Row)> {
        let mut rows: FxHashMap<Option<FrameId>, Row> = FxHashMap::default();
        for (trail, count) in trails {
            let own = self.own_frame(trail);
            rows.entry(own).or_default().add(Row::of(trail, count));
        }
        let label = |frame| self.symbolizer[frame].label();
        rows.into_iter().map(|(own, row)| (own.map(label).unwrap_or_default(), row)).collect()
    }

    /// A name holds a whole stack, so only the `most` largest rows get one.
    pub(super) fn stacks(&mut self, trails: Trails, most: usize) -> Vec<(Label, Row)> {
        let mut rows: FxHashMap<Vec<FrameId>, Row> = FxHashMap::default();
        for (trail, count) in trails {
            rows.entry(self.frames(trail)).or_default().add(Row::of(trail, count));
        }
        let mut rows: Vec<_> = rows.into_iter().collect();
        rows.sort_unstable_by_key(|(_, row)| (std::cmp::Reverse(row.count), row.heaviest));
        let named = |&frame: &FrameId| self.symbolizer[frame].name();
        let label = |rank: usize, frames: &[FrameId]| match rank < most {
            true => frames.iter().map(named).collect::<Vec<_>>().join(" < "),
            false => String::new(),
        };
        let rows = rows.into_iter().enumerate();
        rows.map(|(rank, (frames, row))| ((label(rank, &frames), None), row)).collect()
    }

    /// Each count goes once to every function or line on its stack.
    pub(super) fn inclusive(&mut self, trails: Trails, by: By) -> Vec<(Label, Row)> {
        let mut numbers: FxHashMap<Label, usize> = FxHashMap::default();
        let mut of_frame: FxHashMap<FrameId, usize> = FxHashMap::default();
        // Each label's count, and the last trail that added to it.
        let mut counts: Vec<(u64, usize)> = Vec::new();
        for (turn, (trail, count)) in trails.into_iter().enumerate() {
            let is_whole = matches!(by, By::Function | By::Line);
            for id in if is_whole { self.frames(trail) } else { self.own_frames(trail) } {
                let number = *of_frame.entry(id).or_insert_with(|| {
                    let frame = &self.symbolizer[id];
                    let label = match (by, &frame.line) {
                        (By::Line, Some((path, line))) => line_label(path, *line),
                        (By::Line | By::Function, _) => {
                            (frame.function.clone(), frame.module.clone())
                        }
                        _ => frame.label(),
                    };
                    *numbers.entry(label).or_insert_with(|| {
                        counts.push((0, usize::MAX));
                        counts.len() - 1
                    })
                });
                if std::mem::replace(&mut counts[number].1, turn) != turn {
                    counts[number].0 = counts[number].0.saturating_add(count);
                }
            }
        }
        numbers.into_iter().map(|(label, number)| (label, Row::plain(counts[number].0))).collect()
    }
}
