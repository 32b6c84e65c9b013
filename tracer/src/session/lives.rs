//! The beginnings and ends of threads, processes and programs.

use std::ffi::OsString;
use std::io;
use std::path::Path;

use pagetape_formats::{Engine, Event, ExitStatus, Origin, ProcessId, Task, ThreadId};

use super::Session;
use super::spaces::SpaceId;
use super::thread::{Phase, Thread};
use crate::call::{Call, LEGACY};
use crate::fault::Guard;
use crate::ptrace::{Resume, Tid};
use crate::space::Space;
use crate::{Error, procfs, start};

pub struct Process {
    id: ProcessId,
    threads: usize,
}

impl Session<'_> {
    pub(super) fn launch(&mut self, command: &[OsString]) -> Result<(), Error> {
        let pid = start::launch(command, self.options.randomize_addresses, &mut self.waiter)?;
        (self.root, self.launched) = (pid, true);
        let personality = procfs::read(pid, "personality").unwrap_or_default();
        let is_random = i32::from_str_radix(personality.trim(), 16)
            .is_ok_and(|it| it & libc::ADDR_NO_RANDOMIZE == 0);
        if is_random && !self.options.randomize_addresses {
            self.recorder.notice("address randomisation cannot be turned off here, so addresses differ from run to run");
        }
        self.start_process(pid, Origin::Root);
        let space = self.new_space(pid, false);
        let thread = self.start_thread(pid, pid, space);
        self.threads.insert(pid, thread);
        self.waiter.put_first(pid, crate::ptrace::Stop::Executed(pid));
        Ok(())
    }

    pub(super) fn attach(&mut self, target: u32) -> Result<(), Error> {
        let (pid, tids) = start::attach(target, &mut self.waiter)?;
        self.root = pid;
        self.start_process(pid, Origin::Root);
        let space = self.new_space(tids[0], false);
        self.attached_space = Some(space);
        for (position, &tid) in tids.iter().enumerate() {
            let mut thread = self.start_thread(tid, pid, space);
            thread.interrupted = true;
            if position == 0 {
                self.announce_program(&thread)?;
            }
            if let Err(error) = self.suspend_rseq(&mut thread) {
                self.let_go(&mut thread, &error.to_string());
            }
            self.threads.insert(tid, thread);
        }
        Ok(())
    }

    /// Takes on the thread or process that `parent` has made.
    pub(super) fn adopt(&mut self, parent: &Thread, tid: Tid) {
        let Phase::InCall { call, .. } = &parent.phase else { return };
        let traced = &self.spaces[parent.space];
        let mut arguments = call.clone_arguments(&traced.space.memory);
        if call.number == LEGACY && procfs::status_number(tid, "Tgid") == Some(parent.pid.0) {
            arguments.flags = libc::CLONE_VM | libc::CLONE_THREAD;
        }
        let (mut pid, mut space, origin) = (tid, parent.space, parent.task.process);
        if arguments.flags & libc::CLONE_THREAD != 0 {
            pid = parent.pid;
        } else if arguments.flags & libc::CLONE_VM != 0 {
            self.start_process(tid, Origin::SharedSpace(origin));
        } else {
            let guard = traced.guard.as_ref().map(Guard::inherited);
            space = self.spaces.add(traced.space.fork(tid), guard, traced.filtered);
            self.catch_up(Some(parent.space));
            self.start_process(tid, Origin::Fork(origin));
        }
        let mut child = self.start_thread(tid, pid, space);
        child.leaving = parent.leaving;
        self.guard_child(parent, &mut child, &arguments);
        self.threads.insert(tid, child);
        for (_, stop, _) in self
            .unclaimed
            .extract_if(.., |(stopped, ..)| *stopped == tid)
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
        {
            self.waiter.put_first(tid, stop);
        }
    }

    /// A thread that calls `exec` takes the id of the first thread, which vanishes without a word.
    pub(super) fn replace_leader(&mut self, pid: Tid, former: Tid) {
        if let Some(leader) = self.threads.remove(&pid) {
            self.forget(*leader, None);
        }
        if let Some(mut thread) = self.threads.remove(&former) {
            thread.tid = pid;
            self.threads.insert(pid, thread);
        }
    }

    /// The thread is inside `execve`, with its new address space in place.
    pub(super) fn begin_program(&mut self, thread: &mut Thread) -> io::Result<()> {
        let space = self.new_space(thread.tid, self.spaces[thread.space].filtered);
        self.spaces[space].users += 1;
        self.vacate(thread);
        (thread.space, thread.rseq, thread.guarded) = (space, None, Default::default());
        if start::gains_privileges(Path::new(&procfs::path(thread.tid, "exe"))) {
            let path = procfs::link(thread.tid, "exe");
            self.recorder.notice(format!(
                "{path} is set-uid or set-gid, and runs without those rights when traced"
            ));
        }
        if thread.tid.regs()?.is_64_bit() {
            self.announce_program(thread)?;
        } else {
            self.let_go(thread, "it is a 32-bit program");
        }
        let call = Call { number: libc::SYS_execve, arguments: [0; 6] };
        thread.go(Phase::InCall { call, answer: None }, Resume::ToCall, 0)
    }

    fn announce_program(&mut self, thread: &Thread) -> io::Result<()> {
        let path = procfs::link(thread.tid, "exe");
        self.recorder.push(Event::Exec { process: thread.task.process, path });
        let changes = self.spaces[thread.space].space.survey(thread.tid, &mut self.files)?;
        changes.into_iter().try_for_each(|change| self.change_space(thread, change))
    }

    pub(super) fn end(&mut self, thread: &mut Thread) {
        if !matches!(std::mem::replace(&mut thread.phase, Phase::Ended), Phase::Ended) {
            self.recorder.push(Event::ThreadExit { task: thread.task });
        }
    }

    /// `status` is none if the thread lives on.
    pub(super) fn forget(&mut self, mut thread: Thread, status: Option<ExitStatus>) {
        if status.is_none() {
            self.waiter.announce_end(thread.tid);
        }
        self.end(&mut thread);
        self.vacate(&mut thread);
        self.affinity.forget(thread.tid);
        let Some(process) = self.processes.get_mut(&thread.pid) else { return };
        process.threads -= 1;
        if process.threads == 0 {
            self.recorder.push(Event::ProcessExit { process: process.id, status });
            self.processes.remove(&thread.pid);
        }
    }

    fn vacate(&mut self, thread: &mut Thread) {
        let traced = &mut self.spaces[thread.space];
        if let (Some(cache), Some(slot)) = (&mut traced.cache, thread.slot.take()) {
            cache.give_back(slot);
        }
        traced.guard.iter_mut().for_each(|guard| guard.disown_loans(thread.task.thread));
        self.spaces.release(thread.space);
    }

    fn new_space(&mut self, tid: Tid, filtered: bool) -> SpaceId {
        let guard =
            (self.options.engine == Engine::Fault).then(|| Guard::new(self.options.fault_window));
        self.spaces.add(Space::open(tid), guard, filtered)
    }

    fn start_process(&mut self, pid: Tid, origin: Origin) {
        let id = ProcessId(self.processes_seen);
        self.processes_seen += 1;
        self.processes.insert(pid, Process { id, threads: 0 });
        self.recorder.push(Event::ProcessStart { process: id, origin, pid: pid.0.cast_unsigned() });
    }

    fn start_thread(&mut self, tid: Tid, pid: Tid, space: SpaceId) -> Box<Thread> {
        let process = self.processes.get_mut(&pid).expect("a thread starts in a live process");
        process.threads += 1;
        self.spaces[space].users += 1;
        let task = Task::new(process.id, ThreadId(self.threads_seen));
        self.threads_seen += 1;
        self.recorder.push(Event::ThreadStart { task, tid: tid.0.cast_unsigned() });
        Box::new(Thread::new(tid, pid, task, space))
    }
}
