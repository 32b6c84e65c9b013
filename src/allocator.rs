//! The last defence against running out of memory: an error message and a failure's exit status,
//! where Rust would abort or the kernel would kill.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{Cursor, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};

use pagetape_replay::budget::{ADVICE, Headroom};

/// The least and the most that the heap may grow between two looks at the system's limits.
const STEPS: (usize, usize) = (1 << 20, 64 << 20);

/// The status with which the process exits when memory runs out.
pub static FAILURE_STATUS: AtomicU8 = AtomicU8::new(1);

static IN_USE: AtomicUsize = AtomicUsize::new(0);
/// The limits are next looked at when more than this is in use.
static NEXT_CHECK: AtomicUsize = AtomicUsize::new(16 << 20);

/// The allocator of the command and of the Python module.
pub struct Guarded;

// SAFETY: every call goes to `System` with its own arguments, and nothing here unwinds.
unsafe impl GlobalAlloc for Guarded {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract, which is the same.
        guard(layout.size(), || unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        guard(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        IN_USE.fetch_sub(layout.size().saturating_sub(size), Relaxed);
        // SAFETY: as above.
        guard(size.saturating_sub(layout.size()), || unsafe { System.realloc(block, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn guard(growth: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    let in_use = IN_USE.fetch_add(growth, Relaxed).saturating_add(growth);
    if in_use > NEXT_CHECK.load(Relaxed) {
        check(in_use, growth);
    }
    let block = allocate();
    if block.is_null() {
        refused();
    }
    block
}

/// Under a cgroup, or when the machine is full, an allocation succeeds and its use is fatal.
#[cold]
fn check(in_use: usize, growth: usize) {
    // Reading the limits allocates too.
    if NEXT_CHECK.swap(usize::MAX, Relaxed) == usize::MAX {
        return;
    }
    let fatal = Headroom::all().into_iter().filter(|headroom| headroom.limit.kills());
    let Some(tightest) = fatal.min_by_key(Headroom::usable) else { return };
    let Some(left) = tightest.usable().checked_sub(growth as u64) else { give_up(Some(tightest)) };
    let step = usize::try_from(left / 4).unwrap_or(usize::MAX).clamp(STEPS.0, STEPS.1);
    NEXT_CHECK.store(in_use.saturating_add(step), Relaxed);
}

#[cold]
fn refused() -> ! {
    static FAILED_BEFORE: AtomicBool = AtomicBool::new(false);
    // Finding out which limit it was may fail in turn.
    give_up(if FAILED_BEFORE.swap(true, Relaxed) { None } else { Headroom::now() })
}

/// Allocates nothing.
fn give_up(headroom: Option<Headroom>) -> ! {
    let mut message = Cursor::new([0; 512]);
    let start = "pagetape: out of memory: this needs more than";
    let _ = match headroom {
        Some(headroom) => writeln!(message, "{start} {headroom}. {ADVICE}"),
        None => writeln!(message, "{start} the system allows. {ADVICE}"),
    };
    exit(&message.get_ref()[..message.position() as usize], FAILURE_STATUS.load(Relaxed).into())
}

/// Takes no lock and runs no destructor, since the thread may have been anywhere.
fn exit(message: &[u8], status: i32) -> ! {
    static EXITING: AtomicBool = AtomicBool::new(false);
    while EXITING.swap(true, Relaxed) {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    pagetape::internal::outfile::remove_drafts();
    // SAFETY: the pointer and the length are those of `message`.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::_exit(status)
    }
}
