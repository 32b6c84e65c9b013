//! Merging that keeps only each page's last use.

use std::ops::Range;

use super::touch::{Merged, Stretch, TABLE, Touch};

/// Only a page of one byte can have this number.
const UNSEEN: u64 = u64::MAX;

pub(super) struct LastUses {
    /// By key, the number of the page whose last use has been found. Within a segment a number
    /// always means the same page, so the two together tell the side as well.
    seen: Box<[u64; TABLE]>,
    /// The touches that are last uses, the latest first. A copy spares a miss in the cache.
    found: Vec<(usize, Touch)>,
}

fn merged(touch: &Touch, place: usize, at: u32) -> Merged {
    Merged { key: touch.key, number: touch.number, count: 1, place: place as u32, at }
}

/// The last of the gaps before the touches from `first` on, until other code is fetched.
#[inline]
fn last_gap(all: &[Touch], code: &Touch, first: usize, is_latest: bool) -> Option<Merged> {
    let next_fetch = || all[first..].iter().position(|touch| touch.key.is_fetch());
    let end = if is_latest { None } else { next_fetch() }.map_or(all.len(), |it| first + it + 1);
    let index = (first..end).rfind(|&index| all[index].at != all[index - 1].at + 1)?;
    Some(merged(code, 2 * index, all[index].at - 1))
}

impl LastUses {
    pub fn new() -> Self {
        Self { seen: Box::new([UNSEEN; _]), found: Vec::new() }
    }

    /// A stretch's merged references in order, and its latest fetch.
    pub fn merge(&mut self, all: &[Touch], stretch: &Stretch) -> (Vec<Merged>, usize) {
        let Stretch { touches: Range { start, end }, code } = *stretch;
        let all = &all[..end];
        self.found.clear();
        find(&all[start..], &mut self.seen, &mut self.found);
        let found = self.found.iter().map(|(index, touch)| (start + index, touch));
        let latest = found.clone().find(|it| it.1.key.is_fetch()).map_or(code, |it| it.0);

        // A page of code is last used in a gap, so it waits for the touches before that.
        let mut waiting = None;
        let Touch { key, number, .. } = all[code];
        if start > 0 && key.is_fetch() && self.seen[key.0 as usize % TABLE] != number {
            waiting = last_gap(all, &all[code], start, latest == code);
        }
        let mut list = Vec::with_capacity(found.len() + 1);
        for (index, touch) in found.rev() {
            self.seen[touch.key.0 as usize % TABLE] = UNSEEN;
            if let Some(code) = waiting.take_if(|code| code.at < touch.at) {
                list.push(code);
            }
            if touch.key.is_fetch() {
                waiting = last_gap(all, touch, index + 1, index == latest);
                if waiting.is_some() {
                    continue;
                }
            }
            list.push(merged(touch, 2 * index + 1, touch.at));
        }
        (list, latest)
    }
}

/// Going backwards, a key's first touch is its last use, and the others cost one comparison.
#[inline(never)]
fn find(touches: &[Touch], seen: &mut [u64; TABLE], found: &mut Vec<(usize, Touch)>) {
    let mut take = |index: usize, touch: &Touch| {
        let seen = &mut seen[touch.key.0 as usize % TABLE];
        if *seen != touch.number {
            std::hint::cold_path();
            *seen = touch.number;
            found.push((index, *touch));
        }
    };
    let (first, eights) = touches.as_rchunks::<8>();
    for (index, eight) in eights.iter().enumerate().rev() {
        for within in (0..8).rev() {
            take(first.len() + 8 * index + within, &eight[within]);
        }
    }
    for (index, touch) in first.iter().enumerate().rev() {
        take(index, touch);
    }
}
