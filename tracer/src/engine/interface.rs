//! What the core asks of an engine.

use std::io;
use std::ops::Range;

use pagetape_formats::SpaceChange;

use crate::arch::Regs;
use crate::effect::Hazard;
use crate::output::Recorder;
use crate::ptrace::{SignalInfo, Tid};
use crate::seccomp::Seccomp;
use crate::space::{SpaceId, Spaces};
use crate::syscall::{CloneArguments, Syscall};
use crate::tracee::{Thread, Tracee};

/// What becomes of a thread that an engine was asked to resume.
pub enum Next {
    Running,
    /// The core runs one instruction where it lies, with these signals of the engine's unblocked.
    Step {
        unblocked: u64,
    },
    /// The core stops every thread that is [`Engine::running`], and asks again.
    StopAll,
}

/// A change to an address space.
pub struct Change<'a> {
    /// `None` is a fork, which makes the parent's pages copy-on-write.
    pub event: Option<&'a SpaceChange>,
    /// The ranges whose code it may alter or take away.
    pub stale_code: Vec<Range<u64>>,
    pub loses_addresses: bool,
}

/// The core follows threads, signals, system calls and mappings. An engine decides how a thread runs
/// between stops, and owns what it needs for that. After an error the process is let go.
///
/// The defaults are those of an engine that changes nothing in the program.
#[allow(unused_variables, reason = "the names document the defaults' parameters")]
pub trait Engine {
    /// Whether the program would run, and be recorded, as if `hazard` were not there.
    fn bears(&self, hazard: Hazard) -> bool {
        use Hazard::{MovedHeap, ReadImpliesExecute, TaggedAddresses, Unknown};
        !matches!(hazard, TaggedAddresses | ReadImpliesExecute | MovedHeap | Unknown)
    }

    /// Whether it could go on, or leave, under these filters.
    fn bears_filters(&self, seccomp: &Seccomp) -> bool {
        true
    }

    /// Sets up what the thread needs, before it runs on in any way.
    fn prepare(&mut self, tracee: &mut Tracee<'_>) -> io::Result<()> {
        Ok(())
    }

    fn resume(&mut self, tracee: &mut Tracee<'_>) -> io::Result<Next> {
        Ok(Next::Step { unblocked: 0 })
    }

    /// Records what a thread ran in instrumented code, takes a signal of the engine's own from it,
    /// and gives the program's registers. With `None` the thread must run on to another stop first.
    fn recover(&mut self, tracee: &mut Tracee<'_>, stopped: Regs) -> io::Result<Option<Regs>> {
        Ok(Some(stopped))
    }

    /// The threads in instrumented code, in one space or in all.
    fn running(&self, space: Option<SpaceId>) -> Vec<Tid> {
        Vec::new()
    }

    /// Records what running threads have logged, and gives whether more will be there very soon.
    fn collect(&mut self, spaces: &Spaces, only: Option<SpaceId>, recorder: &mut Recorder) -> bool {
        false
    }

    /// Whether the signal was the engine's doing, and has been dealt with.
    fn claim_signal(&mut self, tracee: &mut Tracee<'_>, info: &SignalInfo) -> io::Result<bool> {
        Ok(false)
    }

    fn before_signal(&mut self, tracee: &mut Tracee<'_>, number: i32) -> io::Result<()> {
        Ok(())
    }

    fn before_syscall(&mut self, tracee: &mut Tracee<'_>, call: &Syscall) -> io::Result<()> {
        Ok(())
    }

    /// Whether the call failed because of the engine, and is to be made again.
    fn after_syscall(&mut self, tracee: &mut Tracee<'_>, call: &Syscall) -> io::Result<bool> {
        Ok(false)
    }

    /// The threads that must stop before `change` is recorded. It is not asked of a lone thread.
    fn before_change(&mut self, tracee: &mut Tracee<'_>, change: &Change<'_>) -> Vec<Tid> {
        Vec::new()
    }

    /// The layout has taken the change.
    fn after_change(&mut self, tracee: &mut Tracee<'_>, change: &Change<'_>) -> io::Result<()> {
        Ok(())
    }

    fn on_spawn(&mut self, parent: &Thread, child: &Thread, arguments: &CloneArguments) {}

    /// A window has opened after a gap.
    fn on_window(&mut self, recorder: &mut Recorder) {}

    /// Records the rest of what a thread that has begun to exit has logged.
    fn on_exit(&mut self, tracee: &mut Tracee<'_>) {}

    /// The thread is gone, has been left, or has left its address space for another.
    fn forget_thread(&mut self, thread: &Thread) {}

    fn forget_space(&mut self, space: SpaceId) {}

    /// Where the engine has mappings of its own.
    fn own_addresses(&self, space: SpaceId) -> Range<u64> {
        0..0
    }

    /// Takes its mappings out of `claimed`. No thread of the space is running.
    fn make_room(&mut self, tracee: &mut Tracee<'_>, claimed: &[Range<u64>]) -> io::Result<()> {
        Ok(())
    }

    /// Takes all that it can out of the thread's address space. If it gives false, the thread has
    /// been resumed to meet a signal of the engine's, and cannot be left yet.
    fn withdraw(&mut self, tracee: &mut Tracee<'_>) -> io::Result<bool> {
        Ok(true)
    }
}
