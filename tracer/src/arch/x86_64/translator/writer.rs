//! The translator, and what it tells of the last piece of code that it wrote.

use iced_x86::Encoder;
use pagetape_formats::{Block, Operand, VirtAddr};

use super::emitter::Emitter;
use super::guards::{self, Guard};
use super::outline::Outline;
use super::point::{Point, ResumeAt};
use super::routines::Routines;
use super::slots::Slots;
use super::state::Mode;
use crate::arch::x86_64::decode::{Decoded, Decoder};
use crate::arch::x86_64::stack_effect;
use crate::stacks::{Signature, StackEffect};

/// All that decides a copy, beside its source.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub fragment: u32,
    /// Where in the cache its hot and its cold part lie.
    pub offsets: [u32; 2],
    /// The flags that are live at a fragment's end, or where an entrance leads.
    pub live: u8,
    /// What it goes on to lies right after it.
    pub falls_through: bool,
    /// The fragment starts an allocator's function.
    pub allocator: Option<Signature>,
}

/// A jump to a program address, to be aimed by the cache.
#[derive(Clone, Copy, Debug)]
pub struct Exit {
    /// Where in the cache its distance lies.
    pub link: u32,
    pub target: u64,
    /// It comes from another page, so it must go through a guard for the target's.
    pub needs_entrance: bool,
}

pub struct Translator {
    pub routines: Routines,
    /// Copies log what they do to the call stack.
    pub follows_calls: bool,
    decoder: Decoder,
    pub(super) encoder: Encoder,
    pub(super) emit: Emitter,
    pub(super) slots: Slots,
    /// Those of all outlines, and the places among them of the last fragment's.
    pub(super) instructions: Vec<Decoded>,
    pub(super) current: std::ops::Range<usize>,
    pub(super) operands: Vec<Operand>,
    pub(super) guards: Vec<Guard>,
    pub(super) exits: Vec<Exit>,
    /// The words of the record so far.
    pub(super) words: usize,
}

impl Translator {
    /// For a cache at `base`, and lookup tables at `table`. Calls for which `is_fast` holds are made
    /// without a stop.
    pub fn new(mode: Mode, base: u64, table: u64, is_fast: impl Fn(i64) -> bool) -> Self {
        let mut emit = Emitter::new(mode, base, table);
        Self {
            routines: Routines::new(&mut emit, is_fast),
            follows_calls: false,
            decoder: Decoder::default(),
            encoder: Encoder::new(64),
            emit,
            slots: Slots::default(),
            instructions: Vec::new(),
            current: 0..0,
            operands: Vec::new(),
            guards: Vec::new(),
            exits: Vec::new(),
            words: 0,
        }
    }

    pub fn mode(&self) -> Mode {
        self.emit.mode
    }

    /// The block that starts `bytes`, unless its first instruction must run in place.
    pub fn outline(&mut self, address: u64, bytes: &[u8], volatile: bool) -> Option<Outline> {
        let mut outline = Outline::of(
            (address, bytes, volatile),
            self.emit.mode,
            &mut self.decoder,
            &mut self.instructions,
        )?;
        outline.stack_effect = self.effect_of(outline.instructions.clone());
        Some(outline)
    }

    fn effect_of(&self, instructions: std::ops::Range<usize>) -> Option<StackEffect> {
        self.follows_calls.then(|| stack_effect(&self.instructions[instructions]))?
    }

    /// What the fragment's first instructions do to the call stack, if that is followed.
    pub fn stack_effect(&self, instructions: usize) -> Option<StackEffect> {
        self.effect_of(self.current.start..self.current.start + instructions)
    }

    /// The outlines so far can no longer be translated.
    pub fn forget_outlines(&mut self) {
        self.instructions.clear();
    }

    pub(super) fn begin(&mut self, offsets: [u32; 2], resume_at: ResumeAt) {
        self.emit.begin(offsets, resume_at);
        self.exits.clear();
    }

    pub(super) fn link(&mut self, condition: Option<u8>, target: u64, needs_entrance: bool) {
        let link = (self.emit.code.link(condition) - self.emit.base) as u32;
        self.exits.push(Exit { link, target, needs_entrance });
    }

    /// The hot and the cold part.
    pub fn code(&self) -> [&[u8]; 2] {
        [&self.emit.code.code, &self.emit.cold.code]
    }

    pub fn exits(&self) -> &[Exit] {
        &self.exits
    }

    pub fn point_at(&self, address: u64) -> Option<Point> {
        self.emit.code.point_at(address).or_else(|| self.emit.cold.point_at(address))
    }

    pub fn first_instruction(&self) -> Decoded {
        self.instructions[self.current.start]
    }

    /// How many words follow the fragment's id in the log.
    pub fn words(&self) -> usize {
        self.words
    }

    /// The counter's increase for the fragment's first instructions.
    pub fn counts(&self, instructions: usize) -> u64 {
        guards::counts(&self.instructions[self.current.clone()][..instructions])
    }

    /// The block of a fragment that logs values.
    pub fn block(&self) -> pagetape_formats::Result<Block> {
        let mut block = Block::new(VirtAddr(self.first_instruction().address()));
        let mut rest = self.operands.as_slice();
        for decoded in &self.instructions[self.current.clone()] {
            let operands;
            (operands, rest) = rest.split_at(decoded.operands().count());
            block.push(decoded.length(), operands)?;
        }
        let code: Vec<_> =
            self.instructions[self.current.clone()].iter().map(Decoded::code).collect();
        block.set_code(code.concat())?;
        Ok(block)
    }
}
