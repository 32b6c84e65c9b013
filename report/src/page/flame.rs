//! Flame graphs: the stacks of a profile, merged from the outermost frame in.
//!
//! The user's own functions get a box for each line, and all others one for the whole function.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::names::Authorship;
use crate::words::capitalised;
use crate::{Profile, shorten};

/// Narrower boxes are left out, and so are higher ones.
const LEAST_SHARE: f64 = 0.002;
const MOST_DEPTH: usize = 48;
const LONGEST_NAME: usize = 120;
const LEAST_LABEL: usize = 8;
const LONGEST_LABEL: usize = 60;
/// How many letters fit across the whole graph.
const LETTERS_ACROSS: f64 = 150.0;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Flame {
    title: String,
    unit: &'static str,
    /// Each comes after its caller. The first stands for the whole count.
    boxes: Vec<FlameBox>,
}

#[derive(Clone, Debug, Serialize)]
struct FlameBox {
    name: String,
    /// The name as it fits the box.
    label: String,
    /// The line in it that has most of its count.
    line: Option<String>,
    is_own: bool,
    caller: Option<usize>,
    depth: usize,
    count: u64,
}

type Sample = (Vec<u32>, u64);

fn sum(samples: &[&Sample]) -> u64 {
    samples.iter().fold(0, |sum, sample| sum.saturating_add(sample.1))
}

impl Flame {
    /// Nothing if nothing was counted.
    pub fn of(profile: &Profile) -> Option<Self> {
        let (unit, samples) = (profile.metric.name(), profile.samples.iter().collect::<Vec<_>>());
        let stacks = if profile.is_of_allocations { "allocation" } else { "caller" };
        let (name, count) = (format!("all {unit}"), sum(&samples));
        let (label, line, caller) = (name.clone(), None, None);
        let all = FlameBox { name, label, line, is_own: false, caller, depth: 0, count };
        let title = format!("{} by {stacks}", capitalised(unit));
        let mut flame = Self { title, unit, boxes: vec![all] };
        flame.add_callees(profile, 0, samples);
        (count > 0).then_some(flame)
    }

    fn add_callees(&mut self, profile: &Profile, caller: usize, samples: Vec<&Sample>) {
        let (depth, total) = (self.boxes[caller].depth + 1, self.boxes[0].count as f64);
        let place = |sample: &Sample| Some(sample.0[sample.0.len().checked_sub(depth)?] as usize);
        let mut callees: BTreeMap<_, Vec<&Sample>> = BTreeMap::new();
        for sample in samples.into_iter().filter(|_| depth <= MOST_DEPTH) {
            if let Some(place) = place(sample) {
                let frame = &profile.frames[place];
                let line = frame.line.as_ref().filter(|_| frame.authorship == Authorship::Own);
                callees.entry((&frame.function, line)).or_default().push(sample);
            }
        }
        for ((function, own_line), samples) in callees {
            let (count, mut lines) = (sum(&samples), BTreeMap::<_, f64>::new());
            samples.iter().for_each(|it| *lines.entry(place(it)).or_default() += it.1 as f64);
            let heaviest = lines.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).and_then(|it| it.0);
            let share = count as f64 / total;
            let Some(frame) =
                heaviest.filter(|_| share >= LEAST_SHARE).map(|it| &profile.frames[it])
            else {
                continue;
            };
            let (room, line) = ((share * LETTERS_ACROSS) as usize, frame.name());
            let left = room.saturating_sub(line.chars().count() + 1);
            let label = match own_line {
                Some(_) if left >= LEAST_LABEL => {
                    format!("{} {line}", shorten(function, left.min(LONGEST_LABEL)))
                }
                Some(_) => shorten(&line, room.max(LEAST_LABEL)),
                None => shorten(function, room.clamp(LEAST_LABEL, LONGEST_LABEL)),
            };
            self.boxes.push(FlameBox {
                name: shorten(function, LONGEST_NAME),
                label,
                line: frame.line.as_ref().map(|_| line),
                is_own: frame.authorship != Authorship::Library,
                caller: Some(caller),
                depth,
                count,
            });
            self.add_callees(profile, self.boxes.len() - 1, samples);
        }
    }
}
