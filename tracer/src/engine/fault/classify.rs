//! Tells the faults that the tracer caused from the program's own, and reads from writes.

use std::io;

use pagetape_formats::{Access, AccessKind, VirtAddr};

use super::protector::PageProtector;
use super::unprotections::Level;
use crate::arch::{Decoded, MAX_INSTRUCTION_BYTES};
use crate::space::RegionKind;
use crate::tracee::Injector;

/// Equal if an instruction faults again although no page has been opened since.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fault {
    ip: u64,
    address: u64,
    openings: u64,
}

pub enum Verdict {
    /// It would have faulted natively.
    Genuine,
    /// The page was closed, and is open now.
    Touched(Access),
    EnteredVdso,
    /// The page has been opened since, for another thread.
    Outdated,
}

impl PageProtector {
    pub fn on_fault(
        &mut self,
        injector: &mut Injector<'_>,
        decoded: Option<&Decoded>,
        address: u64,
        last: &mut Option<Fault>,
    ) -> io::Result<Verdict> {
        let (regs, layout) = (injector.thread.regs, &injector.space.layout);
        let fault = Fault { ip: regs.ip(), address, openings: self.openings };
        let repeated = last.replace(fault) == Some(fault);
        let Some((_, area)) = layout.find(address) else { return Ok(Verdict::Genuine) };
        let (region, protection) = (area.data, area.protection);
        let start = address / region.page_bytes * region.page_bytes;
        let level =
            if self.retired { Some(Level::Write) } else { self.open.get(&start).map(|it| it.0) };
        let length =
            decoded.map_or(MAX_INSTRUCTION_BYTES as u64, |decoded| decoded.length().into());
        let in_instruction = address.wrapping_sub(regs.ip()) < length;
        let kind = match decoded {
            _ if in_instruction && !(repeated && level.is_some()) => AccessKind::Fetch,
            _ if repeated && level.is_some() => AccessKind::Store,
            Some(decoded) => decoded.kind_of_fault(&regs, address),
            None => AccessKind::Load,
        };
        let (needed, is_allowed) = match kind {
            AccessKind::Fetch => (Level::Read, protection.execute),
            AccessKind::Load => (Level::Read, protection.read || protection.write),
            _ => (Level::Write, protection.write),
        };
        if region.kind == RegionKind::Kernel
            && protection.execute
            && !kind.stores()
            && !self.retired
        {
            self.openings += 1;
            self.open_vdso(injector)?;
            if kind == AccessKind::Load {
                // The loader reads its symbols. It is closed again after the next system call.
                return Ok(Verdict::Touched(Access::new(kind, VirtAddr(address), 1)));
            }
            self.vdso_visits = self.vdso_visits.saturating_add(1);
            return Ok(Verdict::EnteredVdso);
        }
        if !is_allowed
            || repeated && level == Some(Level::Write)
            || !self.grow_stack(injector, address)
        {
            return Ok(Verdict::Genuine);
        }
        if level >= Some(needed) {
            return Ok(Verdict::Outdated);
        }
        self.open_page(injector, start..start + region.page_bytes, needed)?;
        Ok(Verdict::Touched(Access::new(kind, VirtAddr(address), 1)))
    }
}
