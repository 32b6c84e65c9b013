//! Emits instrumentation, and keeps track of where the program's registers and flags are.

use super::assembler::{Assembler, FS, Mem};
use super::point::{Point, ResumeAt, STOLEN};
use super::service::{Request, service};
use super::state::{Mode, State};
use crate::arch::x86_64::decode::{Place, Segment};
use crate::arch::x86_64::regs::{Gpr, R9, R10, R11, RAX};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InR11 {
    Program,
    Counter,
    Cursor,
}

pub struct Emitter {
    pub mode: Mode,
    /// Where the cache and the lookup table lie.
    pub base: u64,
    table: u64,
    /// What is being written, and the rarely run code that lies apart from it.
    pub code: Assembler,
    pub cold: Assembler,
    /// The registers that hold newer values than their homes.
    pub changed: u16,
    in_r11: InR11,
}

impl Emitter {
    pub fn new(mode: Mode, base: u64, table: u64) -> Self {
        let (code, cold) = Default::default();
        Self { mode, base, table, code, cold, changed: 0, in_r11: InR11::Cursor }
    }

    pub fn begin(&mut self, [hot, cold]: [u32; 2], resume_at: ResumeAt) {
        self.code.begin(self.base + u64::from(hot), Point::at_rest(resume_at));
        self.cold.begin(self.base + u64::from(cold), Point::at_rest(resume_at));
        (self.changed, self.in_r11) = (0, self.resting_r11());
    }

    fn resting_r11(&self) -> InR11 {
        if self.mode == Mode::Exact { InR11::Cursor } else { InR11::Counter }
    }

    /// Where the next record goes. A record counts from the moment that this is past it.
    pub fn log_end(&self) -> State {
        if self.mode == Mode::Exact { State::Cursor } else { State::Tail }
    }

    /// Lets the tracer read up to the log's end, which `register` holds.
    pub fn publish(&mut self, register: Gpr) {
        if self.mode == Mode::Pages {
            self.code.store(State::Cursor, register);
        }
    }

    fn is_at_home(&self, register: Gpr) -> bool {
        self.code.point().at_home >> register & 1 != 0
    }

    /// Sends the program's value of a register home, so that the register can be overwritten.
    pub fn free(&mut self, register: Gpr) {
        if !self.is_at_home(register) {
            if (self.changed | !STOLEN) >> register & 1 != 0 {
                self.code.store(State::Home(register), register);
            }
            self.changed &= !(1 << register);
            self.code.note(|point| point.at_home |= 1 << register);
        }
    }

    /// Gives these registers the program's values.
    pub fn fetch(&mut self, registers: u16) {
        let mut missing = registers & self.code.point().at_home;
        while missing != 0 {
            let register = missing.trailing_zeros() as Gpr;
            if register == R11 {
                self.save_counter();
                self.in_r11 = InR11::Program;
            }
            self.code.load(register, State::Home(register));
            self.code.note(|point| point.at_home &= !(1 << register));
            missing &= missing - 1;
        }
    }

    pub fn save_counter(&mut self) {
        if self.in_r11 == InR11::Counter && !self.code.point().counter_is_saved {
            self.code.store(State::Counter, R11);
            self.code.note(|point| point.counter_is_saved = true);
        }
    }

    pub fn put_in_r11(&mut self, wanted: InR11) {
        if self.in_r11 != wanted {
            self.save_counter();
            self.free(R11);
            let source = if wanted == InR11::Counter { State::Counter } else { self.log_end() };
            self.code.load(R11, source);
            self.code.note(|point| point.counter_is_saved &= wanted != InR11::Counter);
            self.in_r11 = wanted;
        }
    }

    /// Puts the registers as they are between copies.
    pub fn rest(&mut self) {
        self.free(R9);
        self.free(R10);
        self.put_in_r11(self.resting_r11());
    }

    /// A register that holds the program's value of `register`. It may be R10.
    pub fn value_of(&mut self, register: Gpr) -> Gpr {
        if !self.is_at_home(register) {
            return register;
        }
        self.free(R10);
        self.code.load(R10, State::Home(register));
        R10
    }

    /// `place` at another displacement, without its segment. It may use R9 and R10, which are free.
    fn operand(&mut self, place: &Place, displacement: i32) -> Mem {
        let is_away = [place.base, place.index].into_iter().flatten().any(|it| self.is_at_home(it));
        self.free(R9);
        self.free(R10);
        let mut bring = |register: Gpr, scratch: Gpr| {
            if !is_away || !self.is_at_home(register) {
                return register;
            }
            self.code.load(scratch, State::Home(register));
            scratch
        };
        let base = place.base.map(|base| bring(base, R10));
        let index = place.index.map(|index| (bring(index, R9), place.scale));
        Mem { prefix: None, base, index, displacement }
    }

    /// Puts the address of `place`, at another displacement, in R10.
    pub fn address(&mut self, place: &Place, displacement: i32) {
        let operand = self.operand(place, displacement);
        self.code.lea(R10, operand);
        if place.segment == Segment::Fs {
            self.code.load(R9, State::FsBase);
            self.code.lea(R10, Mem::indexed(R10, R9, 1));
        }
    }

    /// Loads the word `offset` bytes past `place` into R10.
    pub fn load(&mut self, place: &Place, offset: u64) {
        let displacement = place.displacement.wrapping_add(offset);
        if place.is_fixed() {
            self.free(R10);
            self.code.set(R10, displacement);
            return self.code.load(R10, Mem::at(R10, 0));
        }
        let operand = self.operand(place, displacement as i32);
        self.code
            .load(R10, Mem { prefix: (place.segment == Segment::Fs).then_some(FS), ..operand });
    }

    /// Lets instrumentation overwrite the flags, of which these are `live`.
    pub fn clobber_flags(&mut self, live: u8) {
        if live != 0 && !self.code.point().flags_are_saved {
            self.with_rax(true, |code| {
                // lahf; seto al
                code.bytes(&[0x9f, 0x0f, 0x90, 0xc0]);
                code.store_low_half(State::Flags, RAX);
            });
        }
    }

    /// Gives the program its flags back, if any are `live`.
    pub fn restore_flags(&mut self, live: u8) {
        if live != 0 && self.code.point().flags_are_saved {
            self.with_rax(false, |code| {
                code.load_sized(RAX, State::Flags, 4);
                // add al, 127; sahf
                code.bytes(&[0x04, 0x7f, 0x9e]);
            });
        }
    }

    fn with_rax(&mut self, saves_flags: bool, write: impl FnOnce(&mut Assembler)) {
        self.free(R9);
        self.code.copy(R9, RAX);
        self.code.note(|point| point.rax_is_in_r9 = true);
        write(&mut self.code);
        self.code.copy(RAX, R9);
        self.code.note(|point| (point.rax_is_in_r9, point.flags_are_saved) = (false, saves_flags));
    }

    /// Goes to the copy of the address in R10. The flags must be saved.
    pub fn look_up(&mut self) {
        self.code.set(R9, self.table / 8);
        // mov r9w, r10w
        self.code.bytes(&[0x66]);
        self.code.with_registers(false, 0x8b, R9, R10);
        self.code.jump_through(Mem { index: Some((R9, 8)), ..Mem::default() });
    }

    /// Calls the service routine, which comes back to `resume`. `details` end the request.
    pub fn request(&mut self, request: Request, resume: u64, details: &[u8]) {
        const CALL_BYTES: u64 = 17;
        let place = self.code.here() + CALL_BYTES;
        let entry = if self.code.point().counter_is_saved { service().0.second_entry } else { 0 };
        self.code.store_u32(State::Request, (place - self.base) as u32);
        self.code.jump(self.base + u64::from(entry));
        debug_assert_eq!(self.code.here(), place);
        self.code.bytes(&[request as u8]);
        self.code.bytes(&((resume - self.base) as u32).to_le_bytes());
        self.code.bytes(details);
    }

    /// Writes cold code that runs if `condition` holds. It is given the address after the test, and
    /// must leave the registers where they are.
    pub fn rarely(&mut self, condition: u8, write: impl FnOnce(&mut Self, u64)) {
        self.code.jump_if(condition, self.cold.here());
        let resume = self.code.here();
        self.cold.assume(self.code.point());
        std::mem::swap(&mut self.code, &mut self.cold);
        write(self, resume);
        std::mem::swap(&mut self.code, &mut self.cold);
    }
}
