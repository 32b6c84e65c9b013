//! Chooses how a settled thread runs on.

use std::io;

use pagetape_formats::Engine;

use super::Session;
use super::thread::{Phase, Thread};
use crate::ptrace::{Resume, signal_bit};
use crate::step::Step;
use crate::translate::Cache;
use crate::x86::{Decoded, Flow, MAX_INSTRUCTION_BYTES};
use crate::{Options, procfs};

/// Under `ulimit -v` the cache takes this fraction at most.
const SHARE_OF_ADDRESS_LIMIT: u64 = 16;

impl Session<'_> {
    pub(super) fn resume(&mut self, thread: &mut Thread) -> io::Result<()> {
        if !thread.leaving && self.spaces[thread.space].space.memory.is_closed() {
            self.let_go(thread, "its memory cannot be read");
        }
        if thread.leaving {
            return self.leave(thread);
        }
        if thread.regs.call_is_interrupted() {
            // A call made for the tracer must find that it has to be restarted.
            thread.write_regs()?;
        }
        match self.options.engine {
            Engine::Translate => self.provide_cache(thread)?,
            Engine::Fault => drop(self.provide_guard(thread)?),
            _ => {}
        }
        if thread.regs.call_is_interrupted() {
            return thread.go(Phase::Entering(None), Resume::ToCall, 0);
        }
        match self.options.engine {
            Engine::Translate => match self.entry(thread) {
                Some(entry) => enter_cache(thread, entry),
                None => self.step(thread),
            },
            Engine::Fault => self.run_guarded(thread),
            _ => self.step(thread),
        }
    }

    pub(super) fn decode_next(&mut self, thread: &Thread) -> Option<Decoded> {
        let (ip, space) = (thread.regs.ip(), &mut self.spaces[thread.space].space);
        self.decoder.decode(ip, space.code(ip, MAX_INSTRUCTION_BYTES).0)
    }

    pub(super) fn step(&mut self, thread: &mut Thread) -> io::Result<()> {
        if std::mem::take(&mut thread.popped_flags) {
            // Unless stepping is turned off once, the kernel takes its trap flag for the program's.
            thread.tid.interrupt();
            return thread.go(Phase::Native, Resume::ToCall, 0);
        }
        let decoded = self.decode_next(thread);
        thread.popped_flags = decoded.is_some_and(|decoded| decoded.pops_flags());
        let guarding =
            if self.options.engine == Engine::Fault { signal_bit(libc::SIGSEGV) } else { 0 };
        match decoded.map(|decoded| decoded.flow) {
            // Stepping over a call would leak the trap flag into R11, and hide its entry.
            Some(Flow::SystemCall | Flow::LegacySystemCall) => {
                return thread.go(Phase::Entering(decoded), Resume::ToCall, 0);
            }
            Some(Flow::Breakpoint) => thread.mask.restore(thread.tid)?,
            _ => thread.mask.adjust(thread.tid, signal_bit(libc::SIGTRAP) | guarding)?,
        }
        let step = Step::new(thread.tid, &thread.regs, decoded)?;
        thread.go(Phase::Stepping(Box::new(step)), Resume::Step, 0)
    }

    fn provide_cache(&mut self, thread: &mut Thread) -> io::Result<()> {
        if thread.slot.is_some() {
            return Ok(());
        }
        let traced = &mut self.spaces[thread.space];
        let mut injector = traced.injector(thread.tid, &mut self.waiter)?;
        let explain = |error: io::Error| match error.raw_os_error() {
            Some(libc::ESRCH) => error,
            _ => io::Error::other(format!(
                "there is no room for translated code ({error}); try --engine step"
            )),
        };
        let cache = match &mut traced.cache {
            Some(cache) => cache,
            none => {
                let allowed =
                    procfs::limit(thread.tid, "Max address space") / SHARE_OF_ADDRESS_LIMIT;
                let bytes =
                    self.options.code_cache_bytes.min(allowed.max(Options::LEAST_CODE_CACHE));
                let cache = Cache::create(&mut injector, &traced.space, bytes);
                none.insert(cache.map_err(explain)?)
            }
        };
        if traced.filtered {
            cache.stop_by_breakpoint();
        }
        thread.slot = Some(cache.take_slot(&mut injector).map_err(explain)?);
        Ok(())
    }

    /// Where the thread can go on in translated code.
    fn entry(&mut self, thread: &mut Thread) -> Option<u64> {
        if !thread.regs.allows_instrumentation() {
            return None;
        }
        if self.spaces[thread.space].cache.as_ref()?.is_full() {
            self.empty_cache(thread.space);
        }
        let traced = &mut self.spaces[thread.space];
        let indirect = std::mem::take(&mut thread.missed_lookup);
        traced.cache.as_mut()?.entry(thread.regs.ip(), indirect, &mut traced.space)
    }
}

fn enter_cache(thread: &mut Thread, entry: u64) -> io::Result<()> {
    let how = if thread.mask.muffled == 0 {
        thread.mask.restore(thread.tid)?;
        Resume::Continue
    } else {
        // The program's mask must be back by the first system call.
        thread.mask.adjust(thread.tid, 0)?;
        Resume::ToCall
    };
    let mut regs = thread.regs;
    regs.set_ip(entry);
    regs.forget_call();
    regs.set_gs_base(thread.slot.as_mut().map_or(0, |slot| slot.reset(thread.regs.fs_base())));
    thread.tid.set_regs(&regs)?;
    thread.regs_differ = false;
    thread.go(Phase::Cached, how, 0)
}
