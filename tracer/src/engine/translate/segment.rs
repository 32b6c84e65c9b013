//! Memory that the tracer shares with tracees.
//!
//! A System V segment can be given to any number of processes, takes no descriptor, and is not held
//! to `ulimit -f`. Where a process cannot reach ours, it makes a `memfd` of its own.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::{AtomicU32, AtomicU64};

use libc::{MAP_ANONYMOUS, MAP_FIXED, MAP_PRIVATE, MAP_SHARED, PROT_EXEC, PROT_READ, PROT_WRITE};

use crate::procfs;
use crate::ptrace::{Tid, is_gone};
use crate::tracee::Injector;

/// What a tracee may do with a segment. Its forked children inherit only code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Code,
    Data,
}

/// A tracee may change it at any time, so it is only ever copied from, and what is copied is checked.
pub struct Segment {
    start: NonNull<u8>,
    length: usize,
    id: Option<i32>,
}

impl Segment {
    /// Makes one, and maps it at `address`, where the program must have nothing.
    pub fn create(
        injector: &mut Injector<'_>,
        address: u64,
        length: usize,
        usage: Use,
    ) -> io::Result<Self> {
        match Self::system_v(length).and_then(|it| it.attach(injector, address, usage).map(|()| it))
        {
            Err(error) if !is_gone(&error) => {}
            done => return done,
        }
        let segment = Self::memfd(injector, address, length, usage);
        match &segment {
            Ok(segment) => segment.advise(injector, address, usage),
            Err(_) => drop(injector.call(libc::SYS_munmap, &[address, length as u64])),
        }
        segment
    }

    fn system_v(length: usize) -> io::Result<Self> {
        const NO_RESERVE: i32 = 0o10000;
        // SAFETY: the kernel chooses the address. A removed segment lasts while it is attached, and
        // Linux lets it be attached again.
        unsafe {
            let id =
                nix::Error::result(libc::shmget(libc::IPC_PRIVATE, length, NO_RESERVE | 0o700))?;
            let segment = Self::at(libc::shmat(id, null_mut(), 0), length, Some(id));
            libc::shmctl(id, libc::IPC_RMID, null_mut());
            segment
        }
    }

    fn at(start: *mut libc::c_void, length: usize, id: Option<i32>) -> io::Result<Self> {
        let start = NonNull::new(start).filter(|it| it.as_ptr() != libc::MAP_FAILED);
        Ok(Self { start: start.ok_or_else(io::Error::last_os_error)?.cast(), length, id })
    }

    /// Maps it in one more process.
    pub fn attach(&self, injector: &mut Injector<'_>, address: u64, usage: Use) -> io::Result<()> {
        let [theirs, ours] = [injector.thread.tid, Tid(std::process::id().cast_signed())]
            .map(|tid| procfs::link(tid, "ns/ipc"));
        let id = self.id.filter(|_| theirs == ours).ok_or(io::ErrorKind::NotFound)?;
        let rights = if usage == Use::Code { libc::SHM_RDONLY | libc::SHM_EXEC } else { 0 };
        injector.call(libc::SYS_shmat, &[id as u64, address, (rights | libc::SHM_REMAP) as u64])?;
        self.advise(injector, address, usage);
        Ok(())
    }

    fn advise(&self, injector: &mut Injector<'_>, address: u64, usage: Use) {
        for advice in [libc::MADV_DONTDUMP]
            .into_iter()
            .chain((usage == Use::Data).then_some(libc::MADV_DONTFORK))
        {
            // The program runs as well without.
            let _ = injector.call(libc::SYS_madvise, &[address, self.length as u64, advice as u64]);
        }
    }

    fn memfd(
        injector: &mut Injector<'_>,
        address: u64,
        length: usize,
        usage: Use,
    ) -> io::Result<Self> {
        let flags = (MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED) as u64;
        injector.call(
            libc::SYS_mmap,
            &[address, 1, (PROT_READ | PROT_WRITE) as u64, flags, u64::MAX],
        )?;
        injector.space.memory.write(address, b"pagetape\0")?;
        let descriptor =
            injector.call(libc::SYS_memfd_create, &[address, libc::MFD_CLOEXEC.into()])?;
        let mut map = || {
            let path = procfs::path(injector.thread.tid, &format!("fd/{descriptor}"));
            let file = File::options().read(true).write(true).open(path)?;
            file.set_len(length as u64)?;
            let rights =
                (PROT_READ | if usage == Use::Code { PROT_EXEC } else { PROT_WRITE }) as u64;
            let flags = (MAP_SHARED | MAP_FIXED) as u64;
            injector.call(libc::SYS_mmap, &[address, length as u64, rights, flags, descriptor])?;
            // SAFETY: the kernel chooses the address, so nothing is replaced.
            let start = unsafe {
                libc::mmap(
                    null_mut(),
                    length,
                    PROT_READ | PROT_WRITE,
                    MAP_SHARED,
                    file.as_raw_fd(),
                    0,
                )
            };
            Self::at(start, length, None)
        };
        let segment = map();
        injector.call(libc::SYS_close, &[descriptor]).and(segment)
    }

    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_shareable(&self) -> bool {
        self.id.is_some()
    }

    /// The start of `length` bytes that stay mapped as long as `self` lives.
    #[inline]
    pub fn pointer(&self, offset: usize, length: usize) -> *mut u8 {
        assert!(offset <= self.length && length <= self.length - offset);
        self.start.as_ptr().wrapping_add(offset)
    }

    #[inline]
    pub fn word(&self, offset: usize) -> &AtomicU64 {
        assert!(offset.is_multiple_of(8));
        // SAFETY: the word is aligned and inside the mapping.
        unsafe { AtomicU64::from_ptr(self.pointer(offset, 8).cast()) }
    }

    pub fn half_word(&self, offset: usize) -> &AtomicU32 {
        assert!(offset.is_multiple_of(4));
        // SAFETY: the word is aligned and inside the mapping.
        unsafe { AtomicU32::from_ptr(self.pointer(offset, 4).cast()) }
    }

    #[inline]
    pub fn read<const N: usize>(&self, offset: usize) -> [u8; N] {
        // SAFETY: the bytes are inside the mapping.
        unsafe { self.pointer(offset, N).cast::<[u8; N]>().read() }
    }

    /// No thread may be running in these bytes.
    pub fn write(&self, offset: usize, bytes: &[u8]) {
        // SAFETY: the range is inside the mapping, from which nothing is borrowed as bytes.
        unsafe {
            self.pointer(offset, bytes.len()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
    }

    /// Changes a jump's distance in one store, after all that was written before.
    pub fn patch(&self, offset: usize, distance: u32) {
        #[repr(C, packed)]
        struct Unaligned(u32);
        std::sync::atomic::fence(std::sync::atomic::Ordering::Release);
        // SAFETY: the bytes are inside the mapping, and the type needs no alignment.
        unsafe { self.pointer(offset, 4).cast::<Unaligned>().write_volatile(Unaligned(distance)) }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        // SAFETY: the mapping is this value's own, and nothing borrows from it any more.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.length) };
    }
}
