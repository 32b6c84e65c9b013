//! Writes a trace in another tool's format.

mod champsim;
mod future;
mod lcs;
pub(super) mod output;
mod references;

use std::io::Write;
use std::num::NonZeroU64;

pub(super) use output::{Layout, Output};

use super::Format;
use crate::{Access, AccessKind, Error, ProcessId, Result, Task, Trace, Walker, pages};
use future::Future;
use references::{PageNames, References};

/// What to export.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The pages that are numbered, or at which an access is divided, in a format without sizes.
    pub page_size: NonZeroU64,
    /// Instruction fetches are left out.
    pub data_only: bool,
}

impl Default for ExportOptions {
    fn default() -> Self {
        Self { page_size: pages::BASE, data_only: false }
    }
}

/// Writes the program's own accesses to `out`, and gives notes on whatever the format lost that
/// bears on fault counts. Memory grows only with the number of distinct pages.
///
/// # Errors
/// If the format is not [writable](Format::is_writable), or reading or writing fails.
pub fn export(
    trace: &dyn Trace,
    format: &Format,
    options: &ExportOptions,
    out: &mut dyn Write,
) -> Result<Vec<String>> {
    let Some(layout) = &format.layout else {
        return Err(Error::Refused(format!("{} is read, but not written", format.name)));
    };
    let mut out = Output::new(out);
    let mut pass = Pass { trace, options, first_process: None, mixed: false, ordered: false };
    let mut names = PageNames::new(options.page_size);
    let mut notes = Vec::new();
    match *layout {
        Layout::Table(header, row) => {
            out.text(header);
            pass.accesses(|task, access| out.item(|out| row(out, task, access)))?;
        }
        Layout::Accesses(line) => pass.accesses(|_, access| out.item(|out| line(out, access)))?,
        Layout::References(line) => {
            pass.references(|_, kind, address| out.item(|out| line(out, kind, address)))?;
        }
        Layout::Pages(line) => pass.references(|process, _, address| {
            let page = names.of(process, address)?;
            out.item(|out| line(out, page))
        })?,
        Layout::PagesWithFuture(record) => {
            let mut future = Future::new()?;
            pass.references(|process, _, address| future.push(names.of(process, address)?))?;
            future
                .finish()?
                .replay(|index, page, next| out.item(|out| record(out, index, page, next)))?;
        }
        Layout::Lcs => lcs::write(&mut pass, &mut out)?,
        Layout::ChampSim => notes = champsim::write(&pass, &mut out)?,
    }
    out.finish()?;
    Ok([notes, pass.losses(format.name, layout)].concat())
}

struct Pass<'a> {
    trace: &'a dyn Trace,
    options: &'a ExportOptions,
    first_process: Option<ProcessId>,
    /// More than one process made accesses.
    mixed: bool,
    /// Some access touched its pages in another order than upwards and in one go.
    ordered: bool,
}

impl Pass<'_> {
    fn accesses(&mut self, mut visit: impl FnMut(Task, &Access) -> Result<()>) -> Result<()> {
        let (mut walker, mut failure) = (Walker::default(), None);
        for event in self.trace.events()? {
            walker.accesses(&event?, |task, access| {
                if failure.is_some() || self.options.data_only && access.kind == AccessKind::Fetch {
                    return;
                }
                self.mixed |= *self.first_process.get_or_insert(task.process) != task.process;
                if access.descending || access.alternates {
                    self.ordered |= pages::crossings(&[access], pages::BASE) > 0;
                }
                if let Err(error) = visit(task, &access) {
                    failure = Some(error);
                }
            })?;
            if let Some(error) = failure {
                return Err(error);
            }
        }
        Ok(())
    }

    fn references(
        &mut self,
        mut visit: impl FnMut(ProcessId, AccessKind, u64) -> Result<()>,
    ) -> Result<()> {
        let mut references = References::new(self.options.page_size);
        self.accesses(|task, access| references.push(task, access, &mut visit))?;
        references.finish(&mut visit)
    }

    fn losses(&self, format: &str, layout: &Layout) -> Vec<String> {
        let mut notes = Vec::new();
        if self.mixed && matches!(layout, Layout::Accesses(_) | Layout::References(_)) {
            notes.push(format!(
                "{format} does not tell processes apart, so their addresses are mixed; \
                 `--to csv` keeps them apart, and `pagetape slice --process` picks one"
            ));
        }
        if self.ordered && matches!(layout, Layout::Accesses(_)) {
            notes.push(format!(
                "{format} does not say in which order a string instruction touches its pages, so \
                 fault counts may differ a little; `--to csv` keeps the order"
            ));
        }
        notes.extend(self.trace.metadata().omissions().map(|omissions| {
            format!(
                "{omissions}, and the export cannot say so: another tool will count too few \
                 references, and too few faults in a small memory"
            )
        }));
        if let Some(reduction) = &self.trace.metadata().reduction {
            notes.push(format!(
                "the trace is reduced, and the export cannot say so: it is exact only for lru and \
                 opt at {} frames or more",
                reduction.frames
            ));
        }
        notes
    }
}
