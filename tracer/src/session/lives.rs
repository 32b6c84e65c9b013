//! The beginnings and ends of threads, processes and programs.

use std::io;
use std::path::Path;

use pagetape_formats::{Event, ExitStatus, Origin, ProcessId, Task, ThreadId};

use super::state::{Process, Session};
use crate::ptrace::{Resume, Tid};
use crate::space::{Space, SpaceId};
use crate::syscall::{LEGACY, Syscall};
use crate::tracee::{State, Thread};
use crate::{procfs, start};

impl Session<'_> {
    /// Takes on the thread or process that `parent` has made.
    pub(super) fn adopt(&mut self, parent: &mut Thread, tid: Tid) -> io::Result<()> {
        let State::InSyscall { call, .. } = &parent.state else { return Ok(()) };
        let mut arguments = call.clone_arguments(&self.spaces[parent.space].memory);
        if call.number == LEGACY && procfs::status_number(tid, "Tgid") == Some(parent.pid.0) {
            arguments.flags = libc::CLONE_VM | libc::CLONE_THREAD;
        }
        if arguments.flags & libc::CLONE_THREAD == 0 && self.spaces[parent.space].threads > 1 {
            // The child's descriptors are those that other threads have left.
            self.engine.collect(&self.spaces, Some(parent.space), &mut self.recorder);
        }
        let (mut pid, mut space, origin) = (tid, parent.space, parent.task.process);
        let mut outcome = Ok(());
        if arguments.flags & libc::CLONE_THREAD != 0 {
            pid = parent.pid;
        } else if arguments.flags & libc::CLONE_VM != 0 {
            self.start_process(tid, Origin::SharedSpace(origin));
        } else {
            outcome = self.change_space(parent, None);
            space = self.spaces.add(self.spaces[parent.space].fork(tid));
            self.start_process(tid, Origin::Fork(origin));
        }
        let mut child = self.start_thread(tid, pid, space);
        child.leaving = parent.leaving;
        self.recorder.output.stacks_of(parent.task).0.spawn(child.task);
        self.engine.on_spawn(parent, &child, &arguments);
        self.threads.insert(tid, child);
        self.waiter.expect(tid);
        let earlier: Vec<_> =
            self.unclaimed.extract_if(.., |(stopped, ..)| *stopped == tid).collect();
        earlier.into_iter().rev().for_each(|(_, stop, _)| self.waiter.put_first(tid, stop));
        outcome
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
        let space =
            self.spaces.add(Space::open(thread.tid, self.spaces[thread.space].seccomp.clone()));
        self.spaces[space].threads += 1;
        self.release_space(thread);
        (thread.space, thread.rseq) = (space, None);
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
        let call = Syscall::new(libc::SYS_execve, [0; 6]);
        thread.go(
            State::InSyscall { call, answer: None, is_overtaken: false },
            Resume::ToSyscall,
            0,
        )
    }

    pub(super) fn announce_program(&mut self, thread: &mut Thread) -> io::Result<()> {
        let path = procfs::link(thread.tid, "exe");
        self.recorder.push(Event::Exec { process: thread.task.process, path });
        self.recorder.output.stacks_of(thread.task).0.begin_program();
        self.recorder.files.begin_program(thread.task.process, thread.tid);
        self.recorder.announce_files();
        self.survey(thread)
    }

    pub(super) fn end(&mut self, thread: &mut Thread) {
        if !matches!(thread.state, State::Ended) {
            self.with_engine(thread, |engine, tracee| engine.on_exit(tracee));
            thread.state = State::Ended;
            self.recorder.push(Event::ThreadExit { task: thread.task });
        }
    }

    /// `status` is none if the thread lives on.
    pub(super) fn forget(&mut self, mut thread: Thread, status: Option<ExitStatus>) {
        if status.is_none() {
            self.waiter.announce_end(thread.tid);
        }
        self.end(&mut thread);
        self.release_space(&thread);
        self.stepping.remove(&thread.tid);
        self.affinity.forget(thread.tid);
        let Some(process) = self.processes.get_mut(&thread.pid) else { return };
        process.threads -= 1;
        if process.threads == 0 {
            self.recorder.files.end_process(process.id);
            self.recorder.announce_files();
            self.recorder.push(Event::ProcessExit { process: process.id, status });
            self.processes.remove(&thread.pid);
        }
    }

    fn release_space(&mut self, thread: &Thread) {
        self.engine.forget_thread(thread);
        if self.spaces.release(thread.space) {
            self.engine.forget_space(thread.space);
        }
    }

    pub(super) fn start_process(&mut self, pid: Tid, origin: Origin) {
        let id = ProcessId(self.processes_seen);
        self.processes_seen += 1;
        if let Origin::Fork(parent) | Origin::SharedSpace(parent) = origin {
            self.recorder.files.inherit(parent, id);
        }
        self.processes.insert(pid, Process { id, threads: 0, is_lost: false });
        self.recorder.push(Event::ProcessStart { process: id, origin, pid: pid.0.cast_unsigned() });
    }

    pub(super) fn start_thread(&mut self, tid: Tid, pid: Tid, space: SpaceId) -> Box<Thread> {
        let process = self.processes.get_mut(&pid).expect("a thread starts in a live process");
        process.threads += 1;
        self.spaces[space].threads += 1;
        let task = Task::new(process.id, ThreadId(self.threads_seen));
        self.threads_seen += 1;
        self.recorder.push(Event::ThreadStart { task, tid: tid.0.cast_unsigned() });
        Box::new(Thread::new(tid, pid, task, space))
    }
}
