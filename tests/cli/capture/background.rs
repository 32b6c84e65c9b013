//! A process that a test talks to while it runs.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::support::TIME_LIMIT;

/// It is killed when dropped.
pub struct Background {
    child: Child,
    lines: Receiver<io::Result<String>>,
}

impl Background {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { lines: lines_of(child.stdout.take().unwrap()), child }
    }

    pub fn recorder() -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pagetape"));
        command.args(["record", "--quiet", "-o"]);
        // Tests that are run in the background inherit an ignored SIGINT.
        let heed_interrupts = || {
            // SAFETY: it takes only numbers.
            unsafe { libc::signal(libc::SIGINT, libc::SIG_DFL) };
            Ok(())
        };
        // SAFETY: `signal` may be called after a fork.
        unsafe { command.pre_exec(heed_interrupts) };
        command
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its next line of output; empty once all who could write one have ended.
    pub fn line(&mut self) -> String {
        match self.lines.recv_timeout(TIME_LIMIT) {
            Ok(line) => line.unwrap(),
            Err(RecvTimeoutError::Disconnected) => String::new(),
            Err(RecvTimeoutError::Timeout) => panic!("no output in {TIME_LIMIT:?}"),
        }
    }

    pub fn ask(&mut self) -> String {
        if let Err(error) = self.child.stdin.as_mut().unwrap().write_all(b"\n") {
            panic!("{error}: it has ended with {:?}", self.child.try_wait());
        }
        self.line()
    }

    pub fn signal(&self, signal: i32) {
        send(self.id().cast_signed(), signal);
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

/// A thread does the reading, so that the wait for a line has a deadline that signals leave alone.
/// The time limits of other tests catch `SIGCHLD`, which would cut a `poll` short.
fn lines_of(output: ChildStdout) -> Receiver<io::Result<String>> {
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || {
        let mut output = BufReader::new(output);
        loop {
            let mut line = String::new();
            match output.read_line(&mut line) {
                Ok(0) => return Ok(()),
                Ok(_) => sender.send(Ok(line))?,
                Err(error) => return sender.send(Err(error)),
            }
        }
    });
    lines
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn send(process_or_group: i32, signal: i32) {
    // SAFETY: it takes only numbers.
    assert_eq!(unsafe { libc::kill(process_or_group, signal) }, 0);
}

pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < TIME_LIMIT, "waited in vain");
        std::thread::sleep(Duration::from_millis(5));
    }
}
