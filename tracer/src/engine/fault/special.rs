//! The mappings that cannot simply be closed: the stack, which grows, and the vDSO.

use std::io;
use std::ops::Range;

use super::protector::PageProtector;
use crate::procfs;
use crate::space::{Layout, PAGE, RegionKind, page_of};
use crate::syscall::span;
use crate::tracee::Injector;

/// The vDSO has one protection for all its pages, and its data has none that can be cleared. So
/// calls into it are stepped, until this many have shown which pages they touch.
const VDSO_VISITS: u32 = 64;

/// The first thread's stack, with its room.
pub fn stack(layout: &Layout) -> Option<Range<u64>> {
    let mut parts = layout.iter().filter(|(_, area)| area.data.kind == RegionKind::Stack);
    let (first, _) = parts.next()?;
    Some(first.start..parts.next_back().map_or(first.end, |(last, _)| last.end))
}

fn protect_vdso(injector: &mut Injector<'_>, protection: i32) -> io::Result<()> {
    let mut code = injector.space.layout.iter().rev().filter(|(at, it)| {
        at.start >> 63 == 0 && it.data.kind == RegionKind::Kernel && it.protection.execute
    });
    let Some((range, _)) = code.next() else { return Ok(()) };
    injector
        .call(libc::SYS_mprotect, &[range.start, range.end - range.start, protection as u64])
        .map(drop)
}

impl PageProtector {
    pub(super) fn find_stack_floor(&mut self, injector: &Injector<'_>) -> io::Result<()> {
        let areas = procfs::areas(injector.thread.tid)?;
        let stack = areas.iter().find(|area| area.name == "[stack]");
        let floor = stack.map_or(0, |area| area.range.start);
        self.stack_floor = if self.stack_floor == 0 { floor } else { floor.min(self.stack_floor) };
        Ok(())
    }

    /// Whether unprotecting `range` lets the stack grow unseen, as one mapping.
    pub(super) fn spans_floor(&self, range: &Range<u64>) -> bool {
        range.start < self.stack_floor && self.stack_floor < range.end
    }

    /// Keeps a closed page below `address`, if that is on the stack. False if the stack overflows.
    pub fn grow_stack(&mut self, injector: &mut Injector<'_>, address: u64) -> bool {
        let layout = &injector.space.layout;
        let below = page_of(address).saturating_sub(PAGE);
        let is_on_stack =
            layout.find(address).is_some_and(|(_, area)| area.data.kind == RegionKind::Stack);
        if below >= self.stack_floor || !is_on_stack || self.retired {
            return true;
        }
        // The kernel applies the limit to the lowest piece alone, and the stack is now in many.
        let top = stack(layout).map_or(0, |stack| stack.end);
        if top - below > procfs::stack_limit(injector.thread.tid) || layout.find(below).is_none() {
            return false;
        }
        // The kernel grows the stack to read the name, and then fails.
        let _ = injector.call(libc::SYS_faccessat, &[libc::AT_FDCWD as u64, below]);
        self.stack_floor = below;
        true
    }

    /// The stack that the thread has set for signal handlers. It may be empty.
    pub fn alternate_stack(&self, injector: &mut Injector<'_>) -> io::Result<Range<u64>> {
        let result = self.own_pages.start + PAGE;
        injector.call(libc::SYS_sigaltstack, &[0, result])?;
        let [start, _, length] = injector.space.memory.words(result);
        Ok(span(start, length))
    }

    /// Whether a thread that has been stepping through the vDSO is still in it.
    pub fn stays_in_vdso(&mut self, injector: &mut Injector<'_>, ip: u64) -> bool {
        let stays = injector
            .space
            .layout
            .find(ip)
            .is_some_and(|(_, area)| area.data.kind == RegionKind::Kernel);
        if !stays {
            self.close_vdso(injector);
        }
        stays
    }

    pub fn close_vdso(&mut self, injector: &mut Injector<'_>) {
        if self.vdso_visits < VDSO_VISITS && !self.retired && !self.vdso_is_closed {
            // A kernel may seal it.
            self.vdso_is_closed = protect_vdso(injector, libc::PROT_NONE).is_ok();
        }
    }

    pub(super) fn open_vdso(&mut self, injector: &mut Injector<'_>) -> io::Result<()> {
        if !std::mem::take(&mut self.vdso_is_closed) {
            return Ok(());
        }
        protect_vdso(injector, libc::PROT_READ | libc::PROT_EXEC)
    }
}
