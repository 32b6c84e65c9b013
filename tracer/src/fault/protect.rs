//! Makes the kernel's protections match what is open and what is lent.

use std::io;
use std::ops::Range;

use super::{EVERYTHING, Guard, Level};
use crate::ptrace::{Injector, is_gone};
use crate::space::{Layout, PAGE, Region, RegionKind};

/// With fewer open pages than this, the window is not what fills the kernel's list of mappings.
const LEAST_TO_SHRINK: usize = 256;

type Stretches = Vec<(Range<u64>, u8)>;

impl Guard {
    /// Applies `edit`, which affects only `range`, with as few calls as it takes.
    pub(super) fn change(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        range: Range<u64>,
        edit: impl FnOnce(&mut Self),
    ) -> io::Result<()> {
        let before = self.protections(layout, range.clone());
        edit(self);
        let mut after = self.protections(layout, range);
        after.retain(|(new, bits)| {
            let old = before.get(before.partition_point(|(old, _)| old.end < new.end));
            !old.is_some_and(|(old, old_bits)| old.start <= new.start && old_bits == bits)
        });
        self.apply(injector, layout, after)
    }

    /// Sets all of `range`, whatever it has now.
    pub(super) fn enforce(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        range: Range<u64>,
    ) -> io::Result<()> {
        self.apply(injector, layout, self.protections(layout, range))
    }

    /// Closes all pages and halves the window, if it may be what uses up the kernel's mappings.
    pub fn shrink(&mut self, injector: &mut Injector<'_>, layout: &Layout) -> io::Result<bool> {
        if self.open.len() < LEAST_TO_SHRINK {
            return Ok(false);
        }
        (self.window, self.shrunk) = (self.open.len() / 2, true);
        self.forget(EVERYTHING);
        self.enforce(injector, layout, EVERYTHING).map(|()| true)
    }

    fn apply(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        stretches: Stretches,
    ) -> io::Result<()> {
        for (range, bits) in stretches {
            match injector
                .call(libc::SYS_mprotect, &[range.start, range.end - range.start, bits.into()])
            {
                // The program is about to run on alone, and needs every page that can be opened.
                Err(error) if self.retired && !is_gone(&error) => {}
                Err(error)
                    if error.raw_os_error() == Some(libc::ENOMEM)
                        && self.shrink(injector, layout)? =>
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
        for (mut part, region) in layout.within(range) {
            match region.kind {
                RegionKind::Stack => part.start = part.start.max(self.stack_floor),
                RegionKind::Kernel => continue,
                _ => {}
            }
            if part.is_empty() || region.protection.bits() == 0 {
                continue;
            }
            let unit = region.page_bytes;
            let part = part.start / unit * unit..part.end.next_multiple_of(unit);
            let clip = |range: &Range<u64>| {
                range.start.max(part.start) / unit * unit
                    ..range.end.min(part.end).next_multiple_of(unit)
            };
            let loans = self.loans.iter().map(|(_, (range, level))| (clip(range), *level));
            let loans: Vec<_> = loans.filter(|(range, _)| !range.is_empty()).collect();
            let floor_is_lent = self.loans.iter().any(|(_, (range, _))| self.spans_floor(range));
            let mut cuts = vec![part.start, part.end];
            cuts.extend(self.open.range(part.clone()).flat_map(|(&page, _)| [page, page + unit]));
            cuts.extend(loans.iter().flat_map(|(range, _)| [range.start, range.end]));
            cuts.extend(Some(self.stack_floor + PAGE).filter(|above| part.contains(above)));
            cuts.sort_unstable();
            cuts.dedup();
            for pair in cuts.windows(2) {
                let lent =
                    loans.iter().filter(|(range, _)| range.contains(&pair[0])).map(|loan| loan.1);
                let level = lent.chain(self.open.get(&pair[0]).copied()).max();
                let bits = self
                    .bits(&region, level.filter(|_| pair[0] != self.stack_floor || floor_is_lent));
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

    fn bits(&self, region: &Region, level: Option<Level>) -> u8 {
        let own = region.protection.bits();
        match level {
            _ if self.retired => own,
            Some(Level::Read) if region.protection.write => {
                own & !(libc::PROT_WRITE as u8) | libc::PROT_READ as u8
            }
            Some(_) => own,
            None => 0,
        }
    }
}
