//! The `.pagetape-*` files in which outputs are written, and their removal when a signal ends us.
//!
//! A signal handler must not wait for a lock. So it notes the signal and cleans up only if the list
//! of drafts is free. Otherwise the thread that holds the list cleans up as it lets go.

use std::ffi::CString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
#[cfg(unix)]
use std::sync::atomic::AtomicI32;
use std::sync::atomic::{Ordering::SeqCst, fence};
use std::sync::{Mutex, PoisonError};

static DRAFTS: Mutex<Vec<CString>> = Mutex::new(Vec::new());
/// The signal that is ending the process, or 0.
#[cfg(unix)]
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);

/// A file that is removed unless it is renamed.
pub struct Draft(PathBuf);

impl Draft {
    pub fn create(folder: &Path) -> io::Result<(Self, File)> {
        with_drafts(|drafts| {
            // Unlike a temporary file's usual mode, `create_new` gives what the umask allows.
            let (file, path) = tempfile::Builder::new()
                .prefix(".pagetape-")
                .make_in(folder, |path| File::create_new(path))?
                .keep()?;
            drafts.push(CString::new(path.as_os_str().as_encoded_bytes())?);
            Ok((Self(path), file))
        })
    }

    pub fn rename(self, to: &Path) -> io::Result<()> {
        with_drafts(|drafts| fs::rename(&self.0, to).map(|()| _ = self.strike_off(drafts)))
    }

    /// Whether it was still on the list.
    fn strike_off(&self, drafts: &mut Vec<CString>) -> bool {
        let path = self.0.as_os_str().as_encoded_bytes();
        drafts.extract_if(.., |draft| draft.as_bytes() == path).count() > 0
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        with_drafts(|drafts| self.strike_off(drafts).then(|| fs::remove_file(&self.0)));
    }
}

fn with_drafts<T>(work: impl FnOnce(&mut Vec<CString>) -> T) -> T {
    let lock = || DRAFTS.lock().unwrap_or_else(PoisonError::into_inner);
    let result = work(&mut lock());
    fence(SeqCst);
    #[cfg(unix)]
    if let signal @ 1.. = FATAL_SIGNAL.load(SeqCst) {
        remove_and_die(&lock(), signal);
    }
    result
}

/// Makes the signals that end a process remove its drafts first, and makes a write past
/// `ulimit -f` fail as on a full disk.
///
/// An ignored signal stays ignored, and `exec` resets a handler, so a recorded program inherits
/// what it would natively. The tracer puts its own handlers in place while it relays signals.
pub fn handle_signals() {
    #[cfg(unix)]
    for signal in [
        libc::SIGHUP,
        libc::SIGINT,
        libc::SIGQUIT,
        libc::SIGTERM,
        libc::SIGABRT,
        libc::SIGXCPU,
        libc::SIGXFSZ,
    ] {
        // SAFETY: zero is a valid `sigaction`, the pointers are valid or null, and the handler
        // neither allocates nor waits.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action);
            if action.sa_sigaction == libc::SIG_DFL {
                action.sa_sigaction = on_signal as extern "C" fn(i32) as usize;
                action.sa_flags = libc::SA_RESTART | libc::SA_NODEFER;
                libc::sigaction(signal, &action, std::ptr::null_mut());
            }
        }
    }
}

#[cfg(unix)]
extern "C" fn on_signal(signal: i32) {
    if signal != libc::SIGXFSZ {
        FATAL_SIGNAL.store(signal, SeqCst);
        fence(SeqCst);
        if let Ok(drafts) = DRAFTS.try_lock() {
            remove_and_die(&drafts, signal);
        }
    }
}

/// For a process that must exit from wherever it is. It neither allocates nor waits.
#[cfg(unix)]
pub fn remove_drafts() {
    DRAFTS.try_lock().iter().for_each(|drafts| remove(drafts));
}

#[cfg(unix)]
fn remove(drafts: &[CString]) {
    // SAFETY: the paths end in a zero, and the call is allowed in a signal handler.
    drafts.iter().for_each(|draft| _ = unsafe { libc::unlink(draft.as_ptr()) });
}

#[cfg(unix)]
fn remove_and_die(drafts: &[CString], signal: i32) -> ! {
    remove(drafts);
    // SAFETY: each of these calls is allowed in a signal handler.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
        // The first process of a container survives its own signal.
        libc::_exit(128 + signal)
    }
}
