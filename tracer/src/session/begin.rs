//! Takes on the first threads: those of a launched program, at once or later, or of a running one.

use std::ffi::OsString;
use std::time::Instant;

use pagetape_formats::Origin;

use super::state::Session;
use crate::effect::Hazard;
use crate::error::Error;
use crate::options::Target;
use crate::ptrace::{Resume, Stop, Tid};
use crate::relay::Ticker;
use crate::seccomp::Seccomp;
use crate::space::Space;
use crate::tracee::Thread;
use crate::{arch, procfs, start};

impl Session<'_> {
    pub(super) fn begin(&mut self, target: &Target) -> Result<Ticker, Error> {
        let is_deferred = self.options.start_after.is_some() || self.options.start_on_signal;
        match target {
            Target::Command(command) => self.launch(command)?,
            Target::Process(pid) => self.root = Tid(pid.cast_signed()),
        }
        let ticker = Ticker::start()?;
        if is_deferred && !self.await_start()? {
            self.recorder.notice("nothing was recorded: the window never opened");
            return Ok(ticker);
        }
        self.recorder.begin();
        if self.launched && !is_deferred {
            self.start_process(self.root, Origin::Root);
            let space = self.spaces.add(Space::open(self.root, Seccomp::default()));
            let thread = self.start_thread(self.root, self.root, space);
            self.threads.insert(self.root, thread);
            self.waiter.put_first(self.root, Stop::Executed(self.root));
            return Ok(ticker);
        }
        let mut children;
        (self.root, children) = self.attach(self.root)?;
        while let Some(child) = children.pop().filter(|_| self.launched) {
            match self.attach(child) {
                Ok((_, more)) => children.extend(more),
                Err(_) if procfs::has_ended(child) => {}
                Err(error) => self.recorder.notice(error.to_string()),
            }
        }
        Ok(ticker)
    }

    fn launch(&mut self, command: &[OsString]) -> Result<(), Error> {
        let pid = start::launch(command, self.options.randomize_addresses, &mut self.waiter)?;
        (self.root, self.launched) = (pid, true);
        if procfs::personality(pid) & libc::ADDR_NO_RANDOMIZE == 0
            && !self.options.randomize_addresses
        {
            self.recorder.notice("address randomisation cannot be turned off here, so addresses differ from run to run");
        }
        Ok(())
    }

    /// Leaves the program untraced until the window opens. False if it never does.
    fn await_start(&mut self) -> Result<bool, Error> {
        if self.launched {
            self.root.resume(Resume::Detach, 0)?;
        }
        if self.options.start_on_signal {
            let recorder = std::process::id();
            self.recorder.notice(format!("the recording starts on: kill -USR1 {recorder}"));
        }
        let mut since = None;
        let mut is_time = || {
            (!self.options.start_on_signal || self.relay.is_told_to_start())
                && since.get_or_insert_with(Instant::now).elapsed()
                    >= self.options.start_after.unwrap_or_default()
        };
        if self.launched {
            let end = self.relay.wait_until(self.root, is_time);
            self.root_status = end.flatten();
            return Ok(end.is_none());
        }
        // Attaching tells of a process that is not there.
        while !is_time() && !procfs::has_ended(self.root) {
            if self.relay.take().0 {
                return Ok(false);
            }
            std::thread::sleep(Ticker::PERIOD);
        }
        Ok(true)
    }

    /// Gives the process, and its children.
    fn attach(&mut self, target: Tid) -> Result<(Tid, Vec<Tid>), Error> {
        let (pid, tids) = start::attach(target.0.cast_unsigned(), self.launched, &mut self.waiter)?;
        let mut space = Space::open(tids[0], Seccomp::default());
        space.is_attached = true;
        tids.iter().for_each(|&tid| space.seccomp.discover(tid));
        let space = self.spaces.add(space);
        self.start_process(pid, Origin::Root);
        let mut threads = vec![self.start_thread(tids[0], pid, space)];
        self.announce_program(&mut threads[0])?;
        threads.extend(tids[1..].iter().map(|&tid| self.start_thread(tid, pid, space)));
        for other in &threads[1..] {
            self.recorder.output.stacks_of(threads[0].task).0.spawn(other.task);
        }
        self.announce_residency(&threads[0]);
        let refusal = self.refusal(&threads[0], &tids);
        for mut thread in threads {
            thread.interrupted = true;
            let failure = || self.suspend_rseq(&mut thread).err().map(|error| error.to_string());
            if let Some(cause) = refusal.map(String::from).or_else(failure) {
                self.let_go(&mut thread, &cause);
            }
            self.threads.insert(thread.tid, thread);
        }
        Ok((pid, tids.into_iter().flat_map(procfs::children).collect()))
    }

    /// What the process did before the tracer came, if the engine cannot bear it.
    fn refusal(&self, thread: &Thread, tids: &[Tid]) -> Option<&'static str> {
        let (tid, space) = (thread.tid, &self.spaces[thread.space]);
        let is_there = |hazard| match hazard {
            Hazard::SyscallDispatch => tids.iter().any(|tid| tid.dispatches_syscalls()),
            Hazard::ShadowStack => {
                arch::has_shadow_stack(&procfs::read(tid, "status").unwrap_or_default())
            }
            Hazard::Userfaultfd => space.has_userfaultfd,
            Hazard::ReadImpliesExecute => procfs::personality(tid) & libc::READ_IMPLIES_EXEC != 0,
            _ => procfs::areas_in_detail(tid).unwrap_or_default().iter().any(|area| match hazard {
                Hazard::AsynchronousIo => {
                    area.name.contains("[io_uring]") || area.name.contains("[aio]")
                }
                Hazard::Sealing => area.has_flag("sl") && !area.name.starts_with('['),
                _ => area.has_flag("gd") && area.name != "[stack]",
            }),
        };
        let hazards = [
            Hazard::SyscallDispatch,
            Hazard::ShadowStack,
            Hazard::Userfaultfd,
            Hazard::ReadImpliesExecute,
            Hazard::AsynchronousIo,
            Hazard::Sealing,
            Hazard::GrowingMapping,
        ];
        let hazard =
            hazards.into_iter().find(|&hazard| !self.engine.bears(hazard) && is_there(hazard));
        let filters = !self.engine.bears_filters(&space.seccomp);
        hazard.map(Hazard::cause).or(filters.then_some(Seccomp::IN_THE_WAY))
    }
}
