//! Holds `step` against a stepper that shares no code with it.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use pagetape_formats::AccessKind;
use pete::{Ptracer, Restart, Stop};

use crate::support::recording::{NO_RSEQ, Recording, verified};
use crate::support::{TIME_LIMIT, pagetape, sample, static_sample};

/// A `rep` instruction stops once for each repetition, and is listed once.
fn addresses_by_pete(program: &Path, arguments: &[&str]) -> Vec<u64> {
    let mut command = Command::new(program);
    let fix_addresses = || {
        // SAFETY: it takes only a number.
        unsafe { libc::personality(libc::ADDR_NO_RANDOMIZE as _) };
        Ok(())
    };
    // The recorder hides `rseq` from the program, and the second stepper does not.
    command.env(NO_RSEQ.0, NO_RSEQ.1);
    // SAFETY: `personality` may be called after a fork.
    unsafe { command.args(arguments).pre_exec(fix_addresses) };
    let mut tracer = Ptracer::new();
    tracer.set_poll_delay(Duration::from_micros(1));
    let mut child = tracer.spawn(command).unwrap();
    let (start, mut addresses) = (Instant::now(), Vec::new());
    while let Some(tracee) = tracer.wait().unwrap() {
        if start.elapsed() > TIME_LIMIT {
            child.kill().unwrap();
        } else if !matches!(tracee.stop, Stop::Exiting { .. }) {
            addresses.push(tracee.registers().unwrap().rip);
        }
        tracer.restart(tracee, Restart::Step).unwrap();
    }
    // The stepper has usually collected it already.
    let _ = child.wait();
    addresses.dedup();
    addresses
}

#[test]
fn step_sees_the_instructions_that_pete_sees() {
    let commands: [(_, &[&str]); 2] =
        [(sample("known-counts"), &[]), (static_sample("matrix"), &["rows", "8"])];
    let folder = tempfile::tempdir().unwrap();
    for (program, arguments) in commands {
        let tape = folder.path().join("a.tape");
        let mut recorder = pagetape();
        recorder.env(NO_RSEQ.0, NO_RSEQ.1).args(["record", "--engine", "step", "-o"]).arg(&tape);
        let output = recorder.arg(&program).args(arguments).output().unwrap();
        let accesses = Recording { output, tape: verified(&tape) }.accesses();
        let fetches = accesses.iter().filter(|(_, access)| access.kind == AccessKind::Fetch);
        let addresses: Vec<_> = fetches.map(|(_, access)| access.address.0).collect();
        assert!(addresses == addresses_by_pete(&program, arguments), "{program:?}");
    }
}
