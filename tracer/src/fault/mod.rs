//! Clears the protection of every page, and opens the last few that faulted.
//!
//! A page is open to reading or to writing, so that its first write faults too. The kernel does not
//! fault on a closed page but fails, so pages are also *lent* to a thread for a system call or a
//! signal frame.

mod classify;
mod needs;
mod protect;
mod special;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;

use pagetape_formats::{Advice, SpaceChange, ThreadId};

pub use classify::{Fault, Verdict};
pub use needs::{needs, opens_maps, signal_frame};
pub use special::stack;

use crate::ptrace::Injector;
use crate::space::{Layout, PAGE, RegionKind, Space, pages_of, replaced_ranges, reserve_page};
use crate::x86::SYSCALL;

/// One instruction can need six pages at once: two for itself and two for each operand.
pub const PAGES_PER_THREAD: usize = 8;
const EVERYTHING: Range<u64> = 0..u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Read,
    Write,
}

pub type Loan = (Range<u64>, Level);

#[derive(Clone)]
pub struct Guard {
    window: usize,
    threads: usize,
    open: BTreeMap<u64, Level>,
    /// The open pages, oldest first.
    order: VecDeque<u64>,
    /// A loan without a thread is recalled by the next thread that can.
    loans: Vec<(Option<ThreadId>, Loan)>,
    /// Two pages of the tracer's own: a `syscall` instruction, and room for results.
    own_pages: Option<u64>,
    must_close_all: bool,
    retired: bool,
    shrunk: bool,
    /// How often pages have been opened.
    openings: u64,
    /// The stack's lowest mapped page. It stays closed, since the pages below will be like it.
    stack_floor: u64,
    vdso_visits: u32,
    vdso_is_closed: bool,
}

impl Guard {
    pub fn new(window: u64) -> Self {
        Self {
            window: window.try_into().unwrap_or(usize::MAX),
            threads: 1,
            open: BTreeMap::new(),
            order: VecDeque::new(),
            loans: Vec::new(),
            own_pages: None,
            must_close_all: true,
            retired: false,
            shrunk: false,
            openings: 0,
            stack_floor: 0,
            vdso_visits: 0,
            vdso_is_closed: false,
        }
    }

    /// The guard of a forked child.
    pub fn inherited(&self) -> Self {
        let loans = self.loans.iter().map(|(_, loan)| (None, loan.clone())).collect();
        Self { loans, vdso_visits: 0, ..self.clone() }
    }

    /// A `syscall` instruction that is never closed, once the guard has been armed.
    pub fn call_site(&self) -> Option<u64> {
        self.own_pages
    }

    /// Another process takes over, and its first touches count.
    pub fn close_all_soon(&mut self) {
        self.must_close_all = true;
    }

    /// The window's new size, if it has had to shrink since the last call.
    pub fn take_shrunk_window(&mut self) -> Option<usize> {
        std::mem::take(&mut self.shrunk).then_some(self.window)
    }

    /// Closes all pages, if that is due.
    pub fn arm(
        &mut self,
        injector: &mut Injector<'_>,
        space: &Space,
        threads: usize,
    ) -> io::Result<()> {
        self.threads = threads;
        if self.own_pages.is_none() {
            let page = reserve_page(injector, libc::PROT_READ | libc::PROT_WRITE)?;
            injector.call(libc::SYS_mremap, &[page, PAGE, 2 * PAGE])?;
            space.memory.write(page, &SYSCALL)?;
            injector.call(
                libc::SYS_mprotect,
                &[page, PAGE, (libc::PROT_READ | libc::PROT_EXEC) as u64],
            )?;
            (self.own_pages, injector.site) = (Some(page), page);
            self.find_stack_floor(injector)?;
            keep_mergeable(injector, &space.layout, EVERYTHING);
        }
        if std::mem::take(&mut self.must_close_all) && !self.retired {
            self.forget(EVERYTHING);
            self.enforce(injector, &space.layout, EVERYTHING)?;
            self.close_vdso(injector, &space.layout);
        }
        Ok(())
    }

    /// Gives every page its own protection back. The last thread takes the tracer's pages away.
    pub fn retire(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        is_last: bool,
    ) -> io::Result<()> {
        if !std::mem::replace(&mut self.retired, true) {
            // A fault from before this is no proof that an open page faults.
            self.openings += 1;
            self.enforce(injector, layout, EVERYTHING)?;
            self.open_vdso(injector, layout)?;
        }
        if let Some(pages) = self.own_pages.take_if(|_| is_last) {
            injector.call(libc::SYS_munmap, &[pages, 2 * PAGE])?;
        }
        Ok(())
    }

    /// `layout` has taken the change already.
    pub fn on_change(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        change: &SpaceChange,
    ) -> io::Result<()> {
        for range in replaced_ranges(change) {
            if !matches!(change, SpaceChange::Protect(..)) {
                self.forget(range.clone());
            }
            if !matches!(change, SpaceChange::Advise(_, Advice::DontNeed | Advice::Remove)) {
                keep_mergeable(injector, layout, range.clone());
            }
            self.enforce(injector, layout, range)?;
        }
        Ok(())
    }

    pub fn lend(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        thread: ThreadId,
        loans: impl IntoIterator<Item = Loan>,
    ) -> io::Result<()> {
        for (range, level) in loans {
            let loan = (Some(thread), (pages_of(range.clone()), level));
            let pages = loan.1.0.clone();
            if !range.is_empty()
                && layout.within(pages.clone()).next().is_some()
                && !self.loans.contains(&loan)
            {
                self.change(injector, layout, pages, |guard| guard.loans.push(loan))?;
            }
        }
        Ok(())
    }

    pub fn recall_loans(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        thread: ThreadId,
    ) -> io::Result<()> {
        while let Some(at) =
            self.loans.iter().position(|(holder, _)| holder.is_none_or(|it| it == thread))
        {
            let (_, (range, _)) = self.loans[at].clone();
            if self.spans_floor(&range) {
                self.find_stack_floor(injector)?;
            }
            self.change(injector, layout, range, |guard| _ = guard.loans.swap_remove(at))?;
        }
        Ok(())
    }

    pub fn share_loans(&mut self, from: ThreadId, to: ThreadId) {
        let held = self.loans.iter().filter(|(holder, _)| *holder == Some(from));
        self.loans.extend(held.map(|(_, loan)| (Some(to), loan.clone())).collect::<Vec<_>>());
    }

    pub fn disown_loans(&mut self, thread: ThreadId) {
        for (holder, _) in &mut self.loans {
            holder.take_if(|it| *it == thread);
        }
    }

    fn open_page(
        &mut self,
        injector: &mut Injector<'_>,
        layout: &Layout,
        page: Range<u64>,
        level: Level,
    ) -> io::Result<()> {
        self.openings += 1;
        let is_new = !self.open.contains_key(&page.start);
        while is_new && self.order.len() >= self.window.max(PAGES_PER_THREAD * self.threads) {
            let Some(oldest) = self.order.pop_front() else { break };
            let bytes = layout.at(oldest).map_or(PAGE, |(_, region)| region.page_bytes);
            self.change(injector, layout, oldest..oldest + bytes, |guard| {
                guard.open.remove(&oldest);
            })?;
        }
        self.change(injector, layout, page.clone(), |guard| {
            if guard.open.insert(page.start, level).is_none() {
                guard.order.push_back(page.start);
            }
        })
    }

    fn forget(&mut self, range: Range<u64>) {
        if self.open.extract_if(range.clone(), |_, _| true).count() > 0 {
            self.order.retain(|page| !range.contains(page));
        }
    }
}

/// The pieces of a private mapping join again only if it had been written to before it was cut, and
/// `mremap` takes only whole ones.
fn keep_mergeable(injector: &mut Injector<'_>, layout: &Layout, range: Range<u64>) {
    for (part, region) in layout.within(range) {
        if region.kind == RegionKind::Private
            && region.protection.write
            && part.end - part.start > PAGE
        {
            // It fails past the end of a file, and before Linux 5.14.
            let _ = injector
                .call(libc::SYS_madvise, &[part.start, PAGE, libc::MADV_POPULATE_WRITE as u64]);
        }
    }
}
