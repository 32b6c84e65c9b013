//! Names allocation sites by the line that tells one data structure from another.
//!
//! That is the user's innermost line, unless it lies in a *helper*: a function that does nearly all
//! its allocating on one line, and has several callers. The caller's line then says more. What a
//! helper calls is part of it, as far as that too has one line.

use std::collections::BTreeSet;

use pagetape_formats::StackId;
use rustc_hash::FxHashMap;

use super::ranking::{Ranker, Row, Trail, Trails};
use crate::names::{FrameId, Label, managed_runtimes};
use crate::tally::{Code, Tally};
use crate::words::{list, percent};

/// The share of a helper's bytes that its one line asks for.
const HELPER_SHARE: f64 = 0.9;

/// How a function takes part in allocations.
#[derive(Default)]
struct Usage {
    bytes_by_line: FxHashMap<FrameId, f64>,
    callers: BTreeSet<String>,
}

impl Usage {
    fn has_one_line(&self) -> bool {
        let bytes = || self.bytes_by_line.values().copied();
        bytes().fold(0.0, f64::max) >= HELPER_SHARE * bytes().sum::<f64>()
    }
}

impl Ranker<'_> {
    /// The name of each site that has one.
    pub fn site_labels(&mut self) -> &FxHashMap<StackId, Label> {
        let labels = self.site_labels.take().unwrap_or_else(|| self.name_sites());
        self.site_labels.insert(labels)
    }

    /// Each site's own frames, without those of recursive calls, and the bytes that it asked for.
    fn chains(&mut self) -> Vec<(StackId, Vec<FrameId>, u64)> {
        let (Some(tracker), mut chains) = (self.tracker, Vec::new()) else { return Vec::new() };
        let managed = managed_runtimes(self.symbolizer.known.names);
        for (&site, requests) in &tracker.requests {
            // The loader's mappings, and a managed heap's, say more under their own names.
            let is_left_to_mapping = |code| {
                let name = self.symbolizer.path_of(code).rsplit('/').next().unwrap_or_default();
                name.starts_with("ld-")
                    || managed
                        .iter()
                        .any(|it| matches!(code, Code::InFile { file, .. } if file == it.0))
            };
            if requests.allocations == 0 && tracker.tree.calls(site).take(2).any(is_left_to_mapping)
            {
                continue;
            }
            let mut frames = self.own_frames(Trail::of_site(site));
            frames.dedup_by_key(|&mut frame| &self.symbolizer[frame].function);
            chains.push((site, frames, requests.bytes()));
        }
        chains
    }

    fn name_sites(&mut self) -> FxHashMap<StackId, Label> {
        let (chains, frames) = (self.chains(), &self.symbolizer);
        let mut calls: FxHashMap<(FrameId, Option<FrameId>), f64> = FxHashMap::default();
        for (_, chain, bytes) in &chains {
            for (place, &frame) in chain.iter().enumerate() {
                *calls.entry((frame, chain.get(place + 1).copied())).or_default() += *bytes as f64;
            }
        }
        let function = |frame: FrameId| (&frames[frame].function, &frames[frame].module);
        let mut usages: FxHashMap<_, Usage> = FxHashMap::default();
        let mut callers_of_line: FxHashMap<FrameId, BTreeSet<String>> = FxHashMap::default();
        for ((frame, caller), bytes) in calls {
            let (usage, caller) =
                (usages.entry(function(frame)).or_default(), caller.map(|it| frames[it].name()));
            *usage.bytes_by_line.entry(frame).or_default() += bytes;
            usage.callers.extend(caller.clone());
            callers_of_line.entry(frame).or_default().extend(caller);
        }
        usages.retain(|_, usage| usage.has_one_line());
        let label = |chain: &[FrameId]| {
            let narrow = chain.iter().map_while(|&frame| usages.get(&function(frame)));
            let shared = (1..).zip(narrow).filter(|(_, usage)| usage.callers.len() > 1);
            let helpers = shared.last().map_or(0, |(helpers, _)| helpers);
            let place = helpers.min(chain.len().checked_sub(1)?);
            let (name, within) = frames[chain[place]].label();
            let via = (place > 0).then(|| format!("via {}", frames[chain[0]].name()));
            let caller = chain.get(place + 1).filter(|_| callers_of_line[&chain[place]].len() > 1);
            let from = caller.map(|&caller| format!("from {}", frames[caller].name()));
            let words: Vec<String> = [within, via, from].into_iter().flatten().collect();
            Some((name, (!words.is_empty()).then(|| words.join(", "))))
        };
        chains.iter().filter_map(|(site, chain, _)| Some((*site, label(chain)?))).collect()
    }

    /// The counts of the sites that have names, and what is left of each mapping's.
    pub(super) fn split_by_site(&mut self, tally: &Tally) -> (Trails, Vec<(Label, Row)>) {
        let (mut left, mut sites, labels) = (tally.regions.clone(), Vec::new(), self.site_labels());
        for (&(region, site), &count) in
            tally.sites.iter().filter(|it| labels.contains_key(&it.0.1))
        {
            left.entry(region).and_modify(|left| *left = left.saturating_sub(count));
            sites.push((Trail::of_site(site), count));
        }
        (sites, self.mappings(&left))
    }

    pub(super) fn allocations(&mut self, tally: &Tally) -> Vec<(Label, Row)> {
        let ((sites, mut rows), labels) = (self.split_by_site(tally), self.site_labels());
        let row =
            |(trail, count): (Trail, u64)| (labels[&trail.stack].clone(), Row::of(trail, count));
        rows.extend(sites.into_iter().map(row));
        rows
    }

    /// Why some of the count is listed by mapping.
    pub(super) fn allocation_notes(&mut self, tally: &Tally) -> Vec<String> {
        let mut objects: Vec<_> =
            managed_runtimes(self.symbolizer.known.names).into_iter().map(|it| it.1).collect();
        objects.dedup();
        let mut requests = self.tracker.into_iter().flat_map(|it| it.requests.values());
        let is_anonymous = |it: &(&_, _)| self.symbolizer.known.layout.is_anonymous(*it.0);
        let anonymous: u64 = tally.regions.iter().filter(is_anonymous).map(|it| it.1).sum();
        let unknown = anonymous
            .saturating_sub(tally.sites.values().fold(0, |sum, &it| it.saturating_add(sum)));
        let note = if !objects.is_empty() {
            format!(
                "{} come from an allocator that pagetape does not know, so they are listed by mapping",
                list(&objects)
            )
        } else if requests.all(|it| it.allocations == 0) {
            "no known allocator was called, so memory is listed by mapping or by the call that \
             mapped it. A statically linked allocator is found by its symbols: do not strip them"
                .into()
        } else if unknown > tally.total() / 2 && self.tracker.is_some_and(|it| it.has_late_start) {
            format!(
                "{} is listed by mapping, since it was allocated before the recording began",
                percent(unknown, tally.total())
            )
        } else {
            return Vec::new();
        };
        vec![note]
    }
}
