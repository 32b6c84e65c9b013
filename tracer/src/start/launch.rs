//! Starts a program under ptrace.

use std::ffi::{CString, OsString};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;

use super::inspect;
use super::refusal::refusal;
use crate::Error;
use crate::ptrace::{FOLLOW_EVERYTHING, Resume, Stop, Tid, Waiter};

/// Leaves the program stopped inside `execve`, with its new address space in place.
pub fn launch(command: &[OsString], randomize: bool, waiter: &mut Waiter) -> Result<Tid, Error> {
    let name =
        command.first().ok_or_else(|| Error::Options("there is no program to run".into()))?;
    let path = inspect::find(name)?;
    inspect::check(&path)?;
    let text =
        |bytes: &[u8]| CString::new(bytes).map_err(|error| Error::Options(error.to_string()));
    let path = text(path.as_os_str().as_bytes())?;
    let arguments = command.iter().map(|it| text(it.as_bytes())).collect::<Result<Vec<_>, _>>()?;
    let pointers: Vec<_> =
        arguments.iter().map(|it| it.as_ptr()).chain([std::ptr::null()]).collect();
    let (go_reader, mut go_writer) = io::pipe()?;
    let (mut error_reader, error_writer) = io::pipe()?;

    // SAFETY: the child calls only functions that are safe after a fork, on memory made before it.
    let child = unsafe {
        let child = nix::Error::result(libc::fork()).map_err(io::Error::from)?;
        if child == 0 {
            libc::close(go_writer.as_raw_fd());
            // Rust's runtime ignores it, and the program would inherit that.
            libc::signal(libc::SIGPIPE, libc::SIG_DFL);
            if !randomize {
                libc::personality((libc::personality(0xffff_ffff) | libc::ADDR_NO_RANDOMIZE) as _);
            }
            let mut go = 0u8;
            if libc::read(go_reader.as_raw_fd(), (&raw mut go).cast(), 1) == 1 {
                libc::execvp(path.as_ptr(), pointers.as_ptr());
                let error = *libc::__errno_location() as u8;
                libc::write(error_writer.as_raw_fd(), (&raw const error).cast(), 1);
            }
            libc::_exit(127);
        }
        Tid(child)
    };
    drop(error_writer);

    if let Err(error) = child.seize(FOLLOW_EVERYTHING | libc::PTRACE_O_EXITKILL) {
        let refusal = refusal(child, true, &error);
        child.kill(libc::SIGKILL);
        waiter.await_stop(child, None);
        return Err(refusal);
    }
    go_writer.write_all(&[1])?;
    loop {
        waiter.await_stop(child, None);
        // A failure to resume means that the child has died, which the next stop tells.
        let _ = match waiter.take(child) {
            Some(Stop::Executed(_)) => return Ok(child),
            Some(Stop::Gone(_)) | None => break,
            Some(Stop::Exiting(_)) => Ok(()),
            Some(Stop::Signal(signal)) => child.resume(Resume::Continue, signal),
            Some(_) => child.resume(Resume::Continue, 0),
        };
    }
    let mut errno = [0];
    let cause = match error_reader.read(&mut errno) {
        Ok(1) => io::Error::from_raw_os_error(errno[0].into()),
        _ => io::Error::other("it was killed as it started"),
    };
    let text = format!("cannot run {}: {cause}", name.display());
    Err(if cause.kind() == io::ErrorKind::NotFound {
        Error::NotFound(text)
    } else {
        Error::NotExecutable(text)
    })
}
