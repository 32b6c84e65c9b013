//! A thread's state, page filter and log, as the tracer sees them.

use std::io;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use pagetape_formats::Task;

use super::segment::Segment;
use crate::arch::Regs;
use crate::arch::translator::*;
use crate::ptrace::Tid;

/// Each half of a log. A thread starts with the small size, and gets the large if it fills that.
const HALF_BYTES: [usize; 2] = [16 << 10, 464 << 10];
/// Pages that a phase can have beyond those that translated code has counted, such as its first
/// instruction's.
const UNCOUNTED_PAGES: u64 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Small,
    Large,
}

/// What all slots have in common.
#[derive(Clone, Copy)]
pub struct Shape {
    pub mode: Mode,
    pub window: u64,
    pub follows_calls: bool,
}

impl Shape {
    fn set_bytes(self) -> usize {
        8 * (4 * self.window as usize).next_power_of_two()
    }

    fn log_start(self) -> usize {
        match self.mode {
            Mode::Exact => STATE_BYTES,
            Mode::Pages => (PAGE_SET + self.set_bytes()).next_multiple_of(STATE_BYTES),
        }
    }

    pub fn bytes(self, size: Size) -> usize {
        self.log_start() + 2 * (HALF_BYTES[size as usize] + LOG_SLACK_BYTES)
    }
}

pub fn overwritten() -> io::Error {
    io::Error::other("it wrote over the tracer's memory")
}

pub struct Slot {
    segment: Rc<Segment>,
    offset: usize,
    /// Where it lies in the tracee.
    address: u64,
    shape: Shape,
    pub size: Size,
    pub tid: Tid,
    pub task: Task,
    /// Its thread is in translated code.
    pub is_running: bool,
    /// Its thread keeps it while it sleeps.
    pub is_kept: bool,
    /// The half of the log that is being read, and how far that has got.
    half: u8,
    pub drained: usize,
    /// The counter, as far as it has been recorded.
    pub counter: u64,
}

impl Slot {
    pub fn new(
        segment: Rc<Segment>,
        offset: usize,
        address: u64,
        shape: Shape,
        size: Size,
    ) -> Self {
        let (tid, task, [is_running, is_kept]) = (Tid(0), Task::default(), [false; 2]);
        Self {
            segment,
            offset,
            address,
            shape,
            size,
            tid,
            task,
            is_running,
            is_kept,
            half: 0,
            drained: 0,
            counter: 0,
        }
    }

    /// Makes it ready for a new thread.
    pub fn give_to(&mut self, tid: Tid, task: Task, table: u64) {
        (self.tid, self.task) = (tid, task);
        let constants = [
            (State::Table, table),
            (State::SignalMaskAddress, self.address + State::SignalMask.offset() as u64),
            (State::HalfBytes, HALF_BYTES[self.size as usize] as u64),
            (State::HalfStart(0), self.half_range(0).start as u64),
            (State::HalfStart(1), self.half_range(1).start as u64),
            (State::SetMask, self.shape.set_bytes() as u64 - 8),
            (State::PageCapacity, self.shape.window - UNCOUNTED_PAGES),
        ];
        constants.into_iter().for_each(|(field, value)| self.set(field, value));
        self.set(State::MustClear, 0);
        self.clear_filter();
    }

    #[inline]
    pub fn get(&self, field: State) -> u64 {
        self.segment.word(self.offset + field.offset()).load(Acquire)
    }

    fn set(&self, field: State, value: u64) {
        self.segment.word(self.offset + field.offset()).store(value, Release);
    }

    #[inline]
    pub fn read<const N: usize>(&self, at: usize) -> [u8; N] {
        self.segment.read(self.offset + at)
    }

    /// The words of the log from `at` on, as far as its half goes.
    pub fn words(&self, at: usize) -> impl Iterator<Item = u64> {
        (at..self.half_range(self.half).end - 8)
            .step_by(8)
            .map(|at| u64::from_le_bytes(self.read(at)))
    }

    /// Its start, from which `length` bytes can be read.
    pub fn pointer(&self, length: usize) -> *const u8 {
        self.segment.pointer(self.offset, length)
    }

    fn half_range(&self, half: u8) -> Range<usize> {
        let bytes = HALF_BYTES[self.size as usize] + LOG_SLACK_BYTES;
        let start = self.shape.log_start() + usize::from(half) * bytes;
        start..start + bytes
    }

    /// Where the whole records end in the half that is being read, and whether the thread has handed
    /// that half over. There is room for any record after them.
    pub fn log_end(&self) -> io::Result<(usize, bool)> {
        const RECORD_BYTES: usize = 2048;
        let unread = self.drained..self.half_range(self.half).end - RECORD_BYTES;
        let [cursor, end] =
            [State::Cursor, State::HalfEnd(self.half)].map(|it| self.get(it) as usize);
        let ends = [(cursor, false), (end, true)];
        ends.into_iter().find(|(end, _)| unread.contains(end)).ok_or_else(overwritten)
    }

    /// Lets all the records of a thread that has stopped be read.
    pub fn publish(&self) {
        if self.shape.mode == Mode::Pages {
            self.set(State::Cursor, self.get(State::Tail));
        }
    }

    /// For a thread that goes on in a call which stores its result, or in none.
    pub fn await_store(&self, frame_and_address: Option<(u64, u64)>) {
        let (frame, address) = frame_and_address.unwrap_or_default();
        self.set(State::StoringFrame, frame);
        self.set(State::StoringAddress, address);
    }

    /// Gives the half that has been read back to the thread.
    pub fn turn_log(&mut self) {
        self.set(State::HalfEnd(self.half), 0);
        self.half ^= 1;
        self.drained = self.half_range(self.half).start;
    }

    /// Makes the thread's next touch of any page fail its guard. The thread may be running, so it is
    /// left to empty the set itself.
    pub fn clear_filter(&self) {
        if self.shape.mode == Mode::Pages && self.get(State::MustClear) == 0 {
            self.set(State::MustClear, 1);
            let word = |offset| self.segment.word(self.offset + offset);
            for entry in (PAGE_SET..PAGE_SET + self.shape.set_bytes()).step_by(8) {
                let place = page_entry(word(entry).load(Relaxed));
                [READ_TABLE, WRITE_TABLE]
                    .into_iter()
                    .for_each(|it| word(it + place).store(NO_PAGE, Relaxed));
            }
        }
    }

    /// The same for a thread that has stopped, perhaps while it was clearing the filter itself.
    pub fn reset_filter(&self) {
        self.set(State::MustClear, 0);
        self.clear_filter();
    }

    /// Empties the log, which must have been read, and gives the registers with which the thread
    /// enters at `entry`. It stops again within about `budget` instructions.
    pub fn enter(&mut self, own: &Regs, entry: u64, fast_calls: bool, budget: u64) -> Regs {
        let (start, half_bytes) =
            (self.half_range(0).start as u64, HALF_BYTES[self.size as usize] as u64);
        (self.half, self.drained, self.counter, self.is_running) = (0, start as usize, 0, true);
        let per_id = MAX_INSTRUCTIONS as u64 / ID_BYTES as u64;
        let per_poll = match self.shape.mode {
            Mode::Exact => half_bytes * per_id,
            // Instructions that log a record are not in the counter.
            Mode::Pages => 2 * INSTRUCTIONS_PER_SERVICE,
        };
        let first_poll = budget.min(per_poll);
        let (r11, limit) = match self.shape.mode {
            Mode::Exact => (start, start + first_poll.div_ceil(per_id)),
            Mode::Pages => (0, pack_counts([first_poll.div_ceil(2), 0, 0, 0])),
        };
        let fields = [
            (State::Cursor, start),
            (State::Tail, start),
            (State::LogLimit, start + half_bytes),
            (State::Limit, limit),
            (State::Polls, (budget / (per_poll + INSTRUCTIONS_BETWEEN_POLLS)).saturating_sub(1)),
            (State::HalfEnd(0), 0),
            (State::HalfEnd(1), 0),
            (State::InKernel, 0),
            (State::StopReason, 0),
            (State::FastCalls, fast_calls.into()),
        ];
        fields.into_iter().for_each(|(field, value)| self.set(field, value));
        Point::enter(own, entry, self.address, r11, |field, value| self.set(field, value))
    }
}
