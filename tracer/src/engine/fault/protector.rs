//! Keeps the window of open pages in one address space.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use pagetape_formats::{Advice, SpaceChange};

use super::unprotections::{Level, Unprotection, Unprotections};
use crate::arch::{SYSCALL, TRACER_BASES};
use crate::options::Options;
use crate::space::{EVERYWHERE, PAGE, RegionKind, overlap, pages_of, replaced_ranges};
use crate::tracee::Injector;

const OWN_BYTES: u64 = 2 * PAGE;

#[derive(Clone, Default)]
pub struct PageProtector {
    pub(super) window: usize,
    /// With the number of the opening that put each in the window.
    pub(super) open: BTreeMap<u64, (Level, u64)>,
    /// The open pages, by that number.
    order: BTreeMap<u64, u64>,
    pub(super) unprotections: Unprotections,
    /// Two pages of the tracer's own: a system call instruction that is never closed, and room for
    /// results. It is empty before the protector is armed, and after it has retired.
    pub(super) own_pages: Range<u64>,
    /// Another process takes over, and its first touches count.
    pub(super) must_close_all: bool,
    pub(super) retired: bool,
    pub(super) has_shrunk: bool,
    /// How often pages have been opened.
    pub(super) openings: u64,
    /// The stack's lowest mapped page. It stays closed, since the pages below will be like it.
    pub(super) stack_floor: u64,
    pub(super) vdso_visits: u32,
    pub(super) vdso_is_closed: bool,
}

impl PageProtector {
    pub fn new(window: u64) -> Self {
        Self { window: window.try_into().unwrap_or(usize::MAX), ..Self::default() }
    }

    /// The protector of a forked child.
    pub fn inherited(&self) -> Self {
        let mut child = Self { vdso_visits: 0, ..self.clone() };
        child.unprotections.disown_all();
        child
    }

    pub fn is_armed(&self) -> bool {
        !self.own_pages.is_empty()
    }

    /// Closes all pages, if that is due.
    pub fn arm(&mut self, injector: &mut Injector<'_>) -> io::Result<()> {
        if self.retired {
            return Err(io::Error::other("it shares its memory with a process that was let go"));
        }
        if !self.is_armed() {
            self.place_own_pages(injector, &[])?;
            self.find_stack_floor(injector)?;
            keep_mergeable(injector, EVERYWHERE);
            self.must_close_all = true;
        }
        if std::mem::take(&mut self.must_close_all) {
            self.forget(EVERYWHERE);
            self.enforce(injector, EVERYWHERE)?;
            self.close_vdso(injector);
        }
        Ok(())
    }

    /// Maps them, or moves them out of `claimed`.
    pub fn place_own_pages(
        &mut self,
        injector: &mut Injector<'_>,
        claimed: &[Range<u64>],
    ) -> io::Result<()> {
        use libc::{
            MAP_ANONYMOUS, MAP_FIXED_NOREPLACE, MAP_PRIVATE, PROT_EXEC, PROT_READ, PROT_WRITE,
        };
        let space = injector.space;
        let pages = TRACER_BASES.into_iter().map(|base| base..base + OWN_BYTES).find(|pages| {
            space.layout.within(pages.clone()).next().is_none()
                && !claimed.iter().chain([&self.own_pages]).any(|range| overlap(range, pages))
        });
        let pages =
            pages.ok_or_else(|| io::Error::other("it claims all the tracer's addresses"))?;
        let flags = (MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE) as u64;
        let code = (PROT_READ | PROT_EXEC) as u64;
        injector.call(libc::SYS_mmap, &[pages.start, OWN_BYTES, code, flags, u64::MAX, 0])?;
        // Under PR_SET_MDWE no page can become executable again, and this shows it in time.
        let works = injector
            .call(libc::SYS_mprotect, &[pages.start, OWN_BYTES, (PROT_READ | PROT_WRITE) as u64])
            .and_then(|_| space.memory.write(pages.start, &SYSCALL))
            .and_then(|()| injector.call(libc::SYS_mprotect, &[pages.start, PAGE, code]));
        let unused = match works {
            Ok(_) => {
                space.syscall_site.set(Some(pages.start));
                std::mem::replace(&mut self.own_pages, pages)
            }
            Err(_) => pages,
        };
        if !unused.is_empty() {
            injector.call(libc::SYS_munmap, &[unused.start, OWN_BYTES])?;
        }
        works.map(drop).map_err(|error| match error.raw_os_error() {
            Some(libc::EACCES) => io::Error::other(crate::effect::Hazard::DenyWriteExecute.cause()),
            _ => error,
        })
    }

    /// Gives every page its own protection back, and takes the tracer's pages away.
    pub fn retire(&mut self, injector: &mut Injector<'_>) -> io::Result<()> {
        self.retired = true;
        if self.is_armed() {
            // A fault from before this is no proof that an open page faults.
            self.openings += 1;
            self.enforce(injector, EVERYWHERE)?;
            self.open_vdso(injector)?;
            injector
                .call(libc::SYS_munmap, &[std::mem::take(&mut self.own_pages).start, OWN_BYTES])?;
            injector.space.syscall_site.set(None);
        }
        Ok(())
    }

    /// The layout has taken the change already.
    pub fn on_change(
        &mut self,
        injector: &mut Injector<'_>,
        change: &SpaceChange,
    ) -> io::Result<()> {
        for range in replaced_ranges(change) {
            if !matches!(change, SpaceChange::Protect(..)) {
                self.forget(range.clone());
            }
            if !matches!(change, SpaceChange::Advise(_, Advice::DontNeed | Advice::Remove)) {
                keep_mergeable(injector, range.clone());
            }
            self.enforce(injector, range)?;
        }
        Ok(())
    }

    /// Opens ranges until the thread runs its own code again.
    pub fn unprotect(
        &mut self,
        injector: &mut Injector<'_>,
        ranges: impl IntoIterator<Item = Unprotection>,
    ) -> io::Result<()> {
        let thread = injector.thread.task.thread;
        for (range, level) in ranges.into_iter().filter(|(range, _)| !range.is_empty()) {
            let wanted = (pages_of(range), level);
            if injector.space.layout.within(wanted.0.clone()).next().is_some()
                && !self.unprotections.of(Some(thread)).contains(&wanted)
            {
                self.change(injector, wanted.0.clone(), |this| {
                    this.unprotections.add(thread, wanted)
                })?;
            }
        }
        Ok(())
    }

    pub fn reprotect(&mut self, injector: &mut Injector<'_>) -> io::Result<()> {
        for holder in [Some(injector.thread.task.thread), None] {
            while let Some((range, _)) = self.unprotections.of(holder).last().cloned() {
                if self.spans_floor(&range) {
                    self.find_stack_floor(injector)?;
                }
                self.change(injector, range, |this| this.unprotections.pop(holder))?;
            }
        }
        Ok(())
    }

    pub(super) fn open_page(
        &mut self,
        injector: &mut Injector<'_>,
        page: Range<u64>,
        level: Level,
    ) -> io::Result<()> {
        self.openings += 1;
        let is_new = !self.open.contains_key(&page.start);
        let window = self.window.max(Options::PAGES_PER_THREAD as usize * injector.space.threads);
        while is_new && self.order.len() >= window {
            let Some((_, oldest)) = self.order.pop_first() else { break };
            let bytes =
                injector.space.layout.find(oldest).map_or(PAGE, |(_, area)| area.data.page_bytes);
            self.change(injector, oldest..oldest + bytes, |this| _ = this.open.remove(&oldest))?;
        }
        self.change(injector, page.clone(), |this| {
            let entry = this.open.entry(page.start).or_insert((level, this.openings));
            entry.0 = level;
            this.order.insert(entry.1, page.start);
        })
    }

    pub(super) fn forget(&mut self, range: Range<u64>) {
        for (_, (_, opening)) in self.open.extract_if(range, |_, _| true) {
            self.order.remove(&opening);
        }
    }
}

/// The pieces of a private mapping join again only if it had been written to before it was cut, and
/// `mremap` takes only whole ones.
fn keep_mergeable(injector: &mut Injector<'_>, range: Range<u64>) {
    for (part, area) in injector.space.layout.within(range) {
        if area.data.kind == RegionKind::Private
            && area.protection.write
            && part.end - part.start > PAGE
        {
            // It fails past the end of a file, and before Linux 5.14.
            let _ = injector
                .call(libc::SYS_madvise, &[part.start, PAGE, libc::MADV_POPULATE_WRITE as u64]);
        }
    }
}
