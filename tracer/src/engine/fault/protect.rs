//! Makes the kernel's protections match what is open and what is unprotected.

use std::io;
use std::ops::Range;

use pagetape_formats::Protection;

use super::protector::PageProtector;
use super::unprotections::Level;
use crate::ptrace::is_gone;
use crate::space::{EVERYWHERE, Layout, PAGE, RegionKind};
use crate::tracee::Injector;

/// With fewer open pages than this, the window is not what fills the kernel's list of mappings.
const LEAST_TO_SHRINK: usize = 256;

type Stretches = Vec<(Range<u64>, u8)>;

impl PageProtector {
    /// Applies `edit`, which affects only `range`, with as few calls as it takes.
    pub(super) fn change(
        &mut self,
        injector: &mut Injector<'_>,
        range: Range<u64>,
        edit: impl FnOnce(&mut Self),
    ) -> io::Result<()> {
        let before = self.protections(&injector.space.layout, range.clone());
        edit(self);
        let mut after = self.protections(&injector.space.layout, range);
        after.retain(|(new, bits)| {
            let old = before.get(before.partition_point(|(old, _)| old.end < new.end));
            !old.is_some_and(|(old, old_bits)| old.start <= new.start && old_bits == bits)
        });
        self.apply(injector, after)
    }

    /// Sets all of `range`, whatever it has now.
    pub(super) fn enforce(
        &mut self,
        injector: &mut Injector<'_>,
        range: Range<u64>,
    ) -> io::Result<()> {
        self.apply(injector, self.protections(&injector.space.layout, range))
    }

    /// Closes all pages and halves the window, if it may be what uses up the kernel's mappings.
    pub fn shrink(&mut self, injector: &mut Injector<'_>) -> io::Result<bool> {
        if self.open.len() < LEAST_TO_SHRINK {
            return Ok(false);
        }
        (self.window, self.has_shrunk) = (self.open.len() / 2, true);
        self.forget(EVERYWHERE);
        self.enforce(injector, EVERYWHERE).map(|()| true)
    }

    fn apply(&mut self, injector: &mut Injector<'_>, stretches: Stretches) -> io::Result<()> {
        for (range, bits) in stretches {
            match injector
                .call(libc::SYS_mprotect, &[range.start, range.end - range.start, bits.into()])
            {
                // The program is about to run on alone, and needs every page that can be opened.
                Err(error) if self.retired && !is_gone(&error) => {}
                Err(error)
                    if error.raw_os_error() == Some(libc::ENOMEM) && self.shrink(injector)? =>
                {
                    break;
                }
                result => result.map(drop)?,
            }
        }
        Ok(())
    }

    /// What the pages of `range` should have, in order.
    fn protections(&self, layout: &Layout, range: Range<u64>) -> Stretches {
        let mut stretches = Stretches::new();
        for (mut part, area) in layout.within(range) {
            match area.data.kind {
                RegionKind::Stack => part.start = part.start.max(self.stack_floor),
                RegionKind::Kernel => continue,
                _ => {}
            }
            if part.is_empty() || area.protection.bits() == 0 {
                continue;
            }
            let unit = area.data.page_bytes;
            let part = part.start / unit * unit..part.end.next_multiple_of(unit);
            let clip = |range: &Range<u64>| {
                range.start.max(part.start) / unit * unit
                    ..range.end.min(part.end).next_multiple_of(unit)
            };
            let unprotected = self
                .unprotections
                .overlapping(part.clone())
                .map(|(range, level)| (clip(&range), level));
            let mut unprotected: Vec<_> = unprotected.collect();
            unprotected.sort_by_key(|(range, _)| std::cmp::Reverse(range.start));
            let mut at_floor =
                self.unprotections.overlapping(self.stack_floor..self.stack_floor + PAGE);
            let floor_is_open = at_floor.any(|(range, _)| self.spans_floor(&range));
            let mut cuts = vec![part.start, part.end];
            cuts.extend(self.open.range(part.clone()).flat_map(|(&page, _)| [page, page + unit]));
            cuts.extend(unprotected.iter().flat_map(|(range, _)| [range.start, range.end]));
            cuts.extend(Some(self.stack_floor + PAGE).filter(|above| part.contains(above)));
            cuts.sort_unstable();
            cuts.dedup();
            // How far the ranges that have begun reach, for each level.
            let mut ends = [0; 2];
            for pair in cuts.windows(2) {
                while let Some((range, level)) =
                    unprotected.pop_if(|(range, _)| range.start <= pair[0])
                {
                    ends[level as usize] = range.end.max(ends[level as usize]);
                }
                let levels = [Level::Read, Level::Write]
                    .into_iter()
                    .filter(|&it| ends[it as usize] > pair[0]);
                let level = levels.chain(self.open.get(&pair[0]).map(|it| it.0)).max();
                let bits = self.bits(
                    area.protection,
                    level.filter(|_| pair[0] != self.stack_floor || floor_is_open),
                );
                match stretches.last_mut() {
                    Some((last, same)) if last.end == pair[0] && *same == bits => {
                        last.end = pair[1]
                    }
                    _ => stretches.push((pair[0]..pair[1], bits)),
                }
            }
        }
        stretches
    }

    fn bits(&self, protection: Protection, level: Option<Level>) -> u8 {
        let own = protection.bits();
        match level {
            _ if self.retired => own,
            Some(Level::Read) if protection.write => {
                own & !(libc::PROT_WRITE as u8) | libc::PROT_READ as u8
            }
            Some(_) => own,
            None => 0,
        }
    }
}
