//! The code that all copies share.

use super::assembler::{Assembler, EQUAL, Mem, Operation};
use super::emitter::{Emitter, InR11};
use super::outline::ALL_FLAGS;
use super::point::{Point, Progress, ResumeAt, STOLEN};
use super::service::{FRAME, Request, service};
use super::state::{CALL_RECORD_WORDS, ID_BYTES, State};
use crate::arch::x86_64::regs::{R9, R10, R11, RAX, RCX, RDI, RDX, RSI, Regs, SYSCALL};

/// A byte for each value of a system call number's low 16 bits: 1 if the call needs no stop.
const FAST_CALLS: usize = 4096;
/// Where in the cache the copies begin.
pub const FIRST_PIECE: usize = FAST_CALLS + (1 << 16);

/// How far a thread has got in stopping itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DoorbellStage {
    Before,
    /// The program's signal mask is set aside.
    Masked,
    /// The signal has been sent.
    Rung,
}

/// Each entry but the last takes an address in R10.
pub struct Routines {
    code: Assembler,
    /// Stops for the tracer. The flags are the program's, or for the second, saved.
    pub(super) stop: u64,
    pub(super) stop_with_saved_flags: u64,
    /// Goes to the address's copy. The flags are the program's.
    pub(super) look_up: u64,
    /// Seeks what the table has not found.
    pub search: u64,
    /// Makes and logs the system call that ends at [`State::CallEnd`], or stops before it.
    pub(super) system_call: u64,
    base: u64,
}

impl Routines {
    pub(super) fn new(emit: &mut Emitter, is_fast: impl Fn(i64) -> bool) -> Self {
        let (base, saved) = (emit.base, |at| Point { flags_are_saved: true, ..Point::at_rest(at) });
        emit.begin([0; 2], ResumeAt::R10);
        emit.code.bytes(service().1);
        let look_up = emit.code.here();
        emit.clobber_flags(ALL_FLAGS);
        emit.look_up();
        emit.code.assume(Point::at_rest(ResumeAt::R10));
        let stop = emit.code.here();
        emit.clobber_flags(ALL_FLAGS);
        let stop_with_saved_flags = emit.code.here();
        emit.request(Request::Stop, base, &[]);
        let search = emit.code.here();
        emit.request(Request::Lookup, base, &[]);

        emit.code.assume(saved(ResumeAt::BeforeCall));
        let stop_before_call = emit.code.here();
        emit.request(Request::Stop, base, &[]);
        let system_call = emit.code.here();
        emit.code.store(State::CallNumber, RAX);
        emit.code.load_sized(R9, State::CallNumber, 2);
        emit.code.set(R10, base + FAST_CALLS as u64);
        emit.code.load_sized(R9, Mem::indexed(R10, R9, 1), 1);
        emit.code.operate(Operation::And, R9, State::FastCalls);
        emit.code.jump_if(EQUAL, stop_before_call);
        write_fast_call(emit);

        let mut code = std::mem::take(&mut emit.code);
        code.code.resize(FAST_CALLS, 0);
        code.code.extend((0..1024).map(|number| u8::from(is_fast(number))));
        Self { code, stop, stop_with_saved_flags, look_up, search, system_call, base }
    }

    /// What the cache starts with.
    pub fn code(&self) -> &[u8] {
        &self.code.code
    }

    pub fn point_at(&self, address: u64) -> Option<Point> {
        self.code.point_at(address)
    }

    pub fn doorbell_stage(&self, regs: &Regs) -> DoorbellStage {
        let (service, offset) = (service().0, regs.ip().wrapping_sub(self.base));
        match offset {
            _ if offset == service.rung.into() => DoorbellStage::Rung,
            _ if (service.masked.into()..service.rung.into()).contains(&offset) => {
                DoorbellStage::Masked
            }
            _ => DoorbellStage::Before,
        }
    }

    /// The registers of a thread in the service routine as they were at its request, and any other
    /// thread's as they are.
    pub fn unwind(&self, mut regs: Regs, state: impl Fn(State) -> u64) -> Regs {
        let ((service, code), offset) = (service(), regs.ip().wrapping_sub(self.base));
        if offset < code.len() as u64 {
            let mut gprs = regs.gprs();
            for register in FRAME.into_iter().filter(|_| offset >= service.body.into()) {
                gprs[usize::from(register)] = state(State::Frame(register));
            }
            regs.set_gprs(gprs);
            regs.set_ip(self.base + u64::from(state(State::Request) as u32));
        }
        regs
    }
}

fn write_fast_call(emit: &mut Emitter) {
    // The thread may sleep for long, while others use what it has just allocated.
    emit.code.load(R9, emit.log_end());
    emit.publish(R9);
    emit.restore_flags(ALL_FLAGS);
    emit.fetch(STOLEN);
    emit.code.store_u32(State::InKernel, 1);
    emit.code.bytes(&SYSCALL);
    emit.code.reach(ResumeAt::AfterCall, Progress::Called);
    emit.changed |= 1 << R11;
    emit.code.store_u32(State::InKernel, 0);
    emit.put_in_r11(InR11::Cursor);
    emit.free(R10);
    // An id has four bytes. The next word overwrites the rest.
    emit.code.load(R10, State::CallSite);
    emit.code.store(Mem::in_slot(Some(R11), 0), R10);
    let word = |index: usize| Mem::in_slot(Some(R11), ID_BYTES + 8 * index);
    for (index, field) in [(0, State::CallNumber), (4, State::Home(R10))] {
        emit.code.load(R10, field);
        emit.code.store(word(index), R10);
    }
    for (index, register) in [(1, RDI), (2, RSI), (3, RDX), (5, RAX)] {
        emit.code.store(word(index), register);
    }
    emit.code.lea(R11, Mem::at(R11, (ID_BYTES + 8 * CALL_RECORD_WORDS) as i32));
    emit.code.store(emit.log_end(), R11);
    emit.code.reach(ResumeAt::AfterCall, Progress::Nothing);
    emit.publish(R11);
    emit.rest();
    emit.code.load(RCX, State::CallEnd);
    emit.code.copy(R10, RCX);
    // The saved flags are still the program's.
    emit.look_up();
}
