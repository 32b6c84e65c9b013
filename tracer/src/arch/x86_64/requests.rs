//! The ptrace requests that reach the processor's registers.

use std::{io, mem};

use super::regs::Regs;
use super::xsave;
use crate::ptrace::{Plain, Tid};

// SAFETY: it is made of 64-bit integers.
unsafe impl Plain for libc::user_regs_struct {}

impl Tid {
    pub fn regs(self) -> io::Result<Regs> {
        // SAFETY: this is the request's struct.
        unsafe { self.get(libc::PTRACE_GETREGS as _, 0) }.map(Regs)
    }

    pub fn set_regs(self, regs: &Regs) -> io::Result<()> {
        // SAFETY: this is the request's struct.
        unsafe { self.put(libc::PTRACE_SETREGS as _, 0, &regs.0) }
    }

    /// The vector registers, as `xsave` lays them out.
    pub fn saved_state(self) -> io::Result<Vec<u8>> {
        const NT_X86_XSTATE: usize = 0x202;
        let mut area = vec![0u8; xsave::area_bytes().next_multiple_of(8) as usize];
        let mut vector = libc::iovec { iov_base: area.as_mut_ptr().cast(), iov_len: area.len() };
        let vector = (&raw mut vector).expose_provenance();
        // SAFETY: the kernel writes no more than the vector describes.
        unsafe { self.request(libc::PTRACE_GETREGSET as _, NT_X86_XSTATE, vector) }?;
        Ok(area)
    }

    /// Sets or clears a hardware breakpoint. Some virtual machines have none.
    pub fn break_at(self, address: Option<u64>) -> io::Result<()> {
        let set = |number: usize, value: u64| {
            let offset = mem::offset_of!(libc::user, u_debugreg) + 8 * number;
            // SAFETY: it takes a number.
            unsafe { self.request(libc::PTRACE_POKEUSER as _, offset, value as usize) }.map(drop)
        };
        address.map_or(Ok(()), |address| set(0, address))?;
        set(7, address.is_some().into())
    }
}
