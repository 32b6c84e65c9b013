//! The recorder's own signals: those meant for the program, and the tick that wakes the tracer.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{io, mem, ptr};

use pagetape_formats::ExitStatus;

use crate::ptrace::{self, Tid, signal_bit};

const RELAYED: [i32; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];
const TICK: Duration = Duration::from_millis(2);

/// Signals caught and not yet taken, a bit each.
static CAUGHT: AtomicU64 = AtomicU64::new(0);
/// Those of them that a process sent. The terminal sends its own to the program as well.
static SENT: AtomicU64 = AtomicU64::new(0);
static SUSPENDED: AtomicBool = AtomicBool::new(false);
static STARTED: AtomicBool = AtomicBool::new(false);

type Handler = extern "C" fn(i32, *mut libc::siginfo_t, *mut libc::c_void);

extern "C" fn catch(signal: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the kernel passes a valid record to an `SA_SIGINFO` handler.
    let by_process = unsafe { (*info).si_code } <= 0;
    match signal {
        libc::SIGTSTP => SUSPENDED.store(true, Relaxed),
        libc::SIGUSR1 => STARTED.store(true, Relaxed),
        _ if RELAYED.contains(&signal) => {
            SENT.fetch_or(if by_process { signal_bit(signal) } else { 0 }, Relaxed);
            CAUGHT.fetch_or(signal_bit(signal), Relaxed);
        }
        _ => {}
    }
}

/// Sets how `signal` is handled, and gives how it was.
fn swap_action(signal: i32, action: Option<&libc::sigaction>) -> libc::sigaction {
    // SAFETY: zero is a valid `sigaction`, and both pointers are valid or null.
    unsafe {
        let mut old = mem::zeroed();
        libc::sigaction(signal, action.map_or(ptr::null(), ptr::from_ref), &mut old);
        old
    }
}

fn start_catching(signal: i32, flags: i32) {
    let mut action = swap_action(signal, None);
    action.sa_sigaction = catch as Handler as usize;
    action.sa_flags = libc::SA_SIGINFO | flags;
    swap_action(signal, Some(&action));
}

/// Catches the signals that would end or stop the recorder, for as long as it lives.
#[derive(Debug)]
pub struct Relay {
    replaced: Vec<(i32, libc::sigaction)>,
}

impl Relay {
    pub fn new(enabled: bool, awaits_start: bool) -> Self {
        let signals = RELAYED.into_iter().chain([libc::SIGTSTP, libc::SIGXFSZ]).filter(|_| enabled);
        // The program inherits what is ignored, as under `nohup`.
        let mut replaced: Vec<_> = signals
            .map(|signal| (signal, swap_action(signal, None)))
            .filter(|(_, action)| action.sa_sigaction != libc::SIG_IGN)
            .collect();
        if awaits_start {
            STARTED.store(false, Relaxed);
            replaced.push((libc::SIGUSR1, swap_action(libc::SIGUSR1, None)));
        }
        replaced.iter().for_each(|&(signal, _)| start_catching(signal, libc::SA_RESTART));
        Self { replaced }
    }

    /// Whether any signal was caught since the last call, and those that a process sent.
    pub fn take(&self) -> (bool, Vec<i32>) {
        if self.replaced.is_empty() {
            return (false, Vec::new());
        }
        let (caught, sent) = (CAUGHT.swap(0, Relaxed), SENT.swap(0, Relaxed));
        (caught != 0, RELAYED.into_iter().filter(|&it| sent & signal_bit(it) != 0).collect())
    }

    /// Whether the signal that opens the window has come.
    pub fn is_told_to_start(&self) -> bool {
        STARTED.load(Relaxed)
    }

    /// Stops this process if Ctrl-Z asked for that. The program must have stopped first, as it
    /// cannot handle the signal without its tracer.
    pub fn suspend_if_asked(&self) {
        if !self.replaced.is_empty() && SUSPENDED.swap(false, Relaxed) {
            Tid(std::process::id().cast_signed()).kill(libc::SIGSTOP);
        }
    }

    /// Waits for a child that is no longer traced.
    pub fn wait_for(&self, program: Tid) -> Option<ExitStatus> {
        self.wait_until(program, || false)?
    }

    /// The same, but it gives `None` as soon as `is_time` holds.
    pub fn wait_until(
        &self,
        program: Tid,
        mut is_time: impl FnMut() -> bool,
    ) -> Option<Option<ExitStatus>> {
        while !is_time() {
            let mut status = 0;
            // SAFETY: `status` outlives the call.
            match unsafe { libc::waitpid(program.0, &mut status, libc::WNOHANG) } {
                0 => std::thread::sleep(TICK),
                -1 => return Some(None),
                _ => return Some(ptrace::exit_status(status)),
            }
            self.take().1.into_iter().for_each(|signal| program.kill(signal));
            self.suspend_if_asked();
        }
        None
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        for (signal, action) in &self.replaced {
            swap_action(*signal, Some(action));
        }
    }
}

/// Interrupts this thread's waits at a steady rate.
pub struct Ticker(libc::timer_t);

impl Ticker {
    pub const PERIOD: Duration = TICK;

    pub fn start() -> io::Result<Self> {
        start_catching(libc::SIGURG, 0);
        nix::sys::signal::SigSet::from(nix::sys::signal::SIGURG).thread_unblock()?;
        let period = libc::timespec { tv_sec: 0, tv_nsec: TICK.subsec_nanos().into() };
        let schedule = libc::itimerspec { it_interval: period, it_value: period };
        // SAFETY: zero is valid for both structs, and every pointer is to a live local.
        unsafe {
            let mut event: libc::sigevent = mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = libc::SIGURG;
            event.sigev_notify_thread_id = libc::gettid();
            let mut timer = mem::zeroed();
            nix::Error::result(libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer))?;
            let ticker = Self(timer);
            nix::Error::result(libc::timer_settime(timer, 0, &schedule, ptr::null_mut()))?;
            Ok(ticker)
        }
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        // SAFETY: the timer is this value's own.
        unsafe { libc::timer_delete(self.0) };
    }
}
