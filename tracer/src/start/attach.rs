//! Stops every thread of a running process.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::refusal::refusal;
use crate::ptrace::{FOLLOW_EVERYTHING, Stop, Tid, Waiter, is_gone};
use crate::{Error, arch, procfs};

const PATIENCE: Duration = Duration::from_secs(10);

/// Gives the process and its threads, whose first stops are left in `waiter`. After an error the
/// kernel lets them go when the calling thread ends.
pub fn attach(
    target: u32,
    is_launched: bool,
    waiter: &mut Waiter,
) -> Result<(Tid, Vec<Tid>), Error> {
    let refuse =
        |cause: &str| Error::Untraceable(format!("cannot trace process {target}: {cause}"));
    let pid = procfs::status_number(Tid(target.cast_signed()), "Tgid").map(Tid);
    let pid = pid.ok_or_else(|| refuse("there is no such process"))?;
    let (mut seen, mut stopped) = (HashSet::new(), Vec::new());
    // Until all have stopped, any of them can start another.
    loop {
        let mut fresh = procfs::threads(pid).unwrap_or_default();
        // The kernel's list skips a thread when the one before it vanishes, and a second look tells.
        if fresh.iter().all(|tid| seen.contains(tid)) {
            fresh = procfs::threads(pid).unwrap_or_default();
        }
        fresh.retain(|tid| !seen.contains(tid));
        if fresh.is_empty() {
            break;
        }
        seen.extend(fresh.iter().copied());
        let mut seized = Vec::new();
        for tid in fresh {
            match tid.seize(0) {
                Ok(()) => seized.push(tid),
                Err(error) if is_gone(&error) || procfs::has_ended(tid) => {}
                Err(error) => return Err(refusal(pid, is_launched, &error)),
            }
        }
        seized.iter().for_each(|tid| tid.interrupt());
        let deadline = Instant::now() + PATIENCE;
        for tid in seized {
            match waiter.await_stop(tid, Some(deadline)) {
                Some(Stop::Gone(_)) => drop(waiter.take(tid)),
                Some(_) => stopped.push(tid),
                None if procfs::has_ended(tid) => {}
                None => return Err(refuse("a thread sleeps in the kernel and cannot be stopped")),
            }
        }
    }
    let options = FOLLOW_EVERYTHING | if is_launched { libc::PTRACE_O_EXITKILL } else { 0 };
    stopped.retain(|tid| tid.set_options(options).is_ok());
    match stopped.first().map(|tid| tid.regs()) {
        Some(Ok(regs)) if regs.is_64_bit() => Ok((pid, stopped)),
        Some(Ok(_)) => {
            Err(refuse(&format!("it is a 32-bit program, and only {} is supported", arch::NAME)))
        }
        _ => Err(refuse("it has ended")),
    }
}
