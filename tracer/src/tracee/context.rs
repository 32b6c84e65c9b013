//! A stopped thread with its surroundings.

use super::inject::Injector;
use super::thread::Thread;
use crate::arch::{Decoded, Decoder, MAX_INSTRUCTION_BYTES};
use crate::output::Recorder;
use crate::ptrace::Waiter;
use crate::space::Space;

pub struct Tracee<'a> {
    pub thread: &'a mut Thread,
    pub space: &'a mut Space,
    pub waiter: &'a mut Waiter,
    pub recorder: &'a mut Recorder,
    pub decoder: &'a mut Decoder,
}

impl Tracee<'_> {
    pub fn injector(&mut self) -> Injector<'_> {
        Injector::new(self.thread, self.space, self.waiter)
    }

    /// The instruction that the thread runs next, if it is known.
    pub fn decode_next(&mut self) -> Option<Decoded> {
        let ip = Some(self.thread.regs).filter(|regs| regs.is_64_bit())?.ip();
        self.decoder.decode(ip, self.space.code(ip, MAX_INSTRUCTION_BYTES).0)
    }
}
