//! The translated code, which all processes of a recording share.
//!
//! Code belongs to a *unit*: an unchanged file at one address, which serves every process that has it
//! there, or all the other code of one process. Jumps lead straight only within a unit, and otherwise
//! through the process's lookup table.
//!
//! Code is only ever appended, and jumps are redirected by single stores, so threads can run in the
//! cache while it grows. Nothing is erased until the whole cache is emptied.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use pagetape_formats::{AccessKind, Block, BlockId};
use rustc_hash::FxHashMap;

use super::calls::StackUse;
use super::lookup::LookupTable;
use super::segment::{Segment, Use};
use super::slot::Shape;
use crate::arch::Decoded;
use crate::arch::translator::*;
use crate::effect::{Buffers, Effect};
use crate::space::Image;
use crate::syscall::Syscall;
use crate::tracee::Injector;

/// More than one block's copy, and the stubs and entrances of all that a stop translates.
const RESERVE_BYTES: usize = 40 << 10;
/// A fragment may have to give way to a stub, at a time when the cache cannot be emptied.
const STUB_BYTES: usize = 20;

/// The copy of a block.
pub struct Fragment {
    pub address: u64,
    pub plan: Plan,
    pub source: Range<u32>,
    pub volatile: bool,
    pub kind: Kind,
}

#[derive(Clone, Copy)]
pub enum Piece {
    Fragment(u32),
    Entrance(u64, Plan),
    /// On the way to an address that has no copy in the unit.
    Stub(u64),
    Jump(u64),
}

/// What a unit knows of an address in the program.
#[derive(Clone, Copy)]
pub struct Target {
    pub fragment: Option<u32>,
    /// Its landing pad, and its entry for jumps from other pages.
    pub entrance: Option<[u32; 2]>,
    pub stub: Option<u32>,
    /// The last of the jumps to it.
    pub link: Option<u32>,
    /// The flags that its fragment needs.
    pub live: u8,
}

impl Default for Target {
    fn default() -> Self {
        Self { fragment: None, entrance: None, stub: None, link: None, live: ALL_FLAGS }
    }
}

pub struct Link {
    /// Where the jump's distance lies.
    pub offset: u32,
    pub needs_entrance: bool,
    pub earlier: Option<u32>,
}

#[derive(Default)]
pub struct Unit {
    /// The addresses of a file's code. A process's own unit has none.
    pub shared: Option<Range<u64>>,
    pub targets: FxHashMap<u64, Target>,
    /// Each target that has a landing pad, with that, oldest first.
    pub pads: Vec<(u64, u32)>,
    /// In a process's own unit, the fragments that start in each page.
    pub by_page: BTreeMap<u64, Vec<u32>>,
}

/// How to read a fragment's records. This is worked out when it first runs, as most never do.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    /// The block's id, or the fragment's place in the list of lone instructions.
    pub number: u32,
    pub words: u16,
    pub kind: Option<Kind>,
    /// It logs something of the call stack too.
    pub uses_stack: bool,
}

/// An instruction that logs its own record.
pub struct LoneInstruction {
    pub decoded: Decoded,
    pub block: Block,
    pub id: Option<BlockId>,
}

/// A fetch or an operand that a guard stands for.
#[derive(Clone, Copy)]
pub struct Site {
    pub instruction: u64,
    /// From the guard's address, or from 0 if that is fixed.
    pub offset: u64,
    /// The block of the instruction with this operand alone.
    pub id: Option<BlockId>,
    pub size: u16,
    pub guard: u8,
    pub position: u8,
    pub length: u8,
    pub kind: AccessKind,
}

#[derive(Default)]
pub struct Contents {
    pub fragments: Vec<Fragment>,
    pub sources: Vec<u8>,
    /// With the offsets of their hot and cold parts, which both only grow.
    pub pieces: Vec<([u32; 2], Piece)>,
    pub links: Vec<Link>,
    pub units: Vec<Unit>,
    pub images: FxHashMap<(Image, Range<u64>), usize>,
    pub own_fragments: usize,
    /// For each fragment, how to read its records, and where its sites are.
    pub readings: Vec<Reading>,
    pub site_ranges: Vec<Range<u32>>,
    /// Only if calls are followed.
    pub stack_uses: Vec<StackUse>,
    pub lone_instructions: Vec<LoneInstruction>,
    pub sites: Vec<Site>,
    pub used: [u32; 2],
}

pub struct CodeCache {
    pub segment: Segment,
    /// Its address in every process that has it.
    pub base: u64,
    pub code_bytes: usize,
    pub translator: Translator,
    pub contents: Contents,
    /// Jumps that have been written and not yet aimed.
    pub unaimed: Vec<Exit>,
    /// The tables of processes that have ended, for the next ones.
    pub spare_tables: Vec<LookupTable>,
}

impl CodeCache {
    /// How much it maps for `code_bytes` of copies. The lookup table comes next.
    pub fn bytes(code_bytes: usize) -> usize {
        (FIRST_PIECE + code_bytes).next_multiple_of(LOOKUP_ALIGNMENT as usize)
    }

    pub fn create(
        injector: &mut Injector<'_>,
        Shape { mode, follows_calls, .. }: Shape,
        base: u64,
        code_bytes: usize,
    ) -> io::Result<Self> {
        let segment = Segment::create(injector, base, Self::bytes(code_bytes), Use::Code)?;
        let is_fast = |number| {
            matches!(
                Syscall::new(number, [0; 6]).effect,
                Effect::Harmless | Effect::UsesDescriptor | Effect::Transfers(_, Buffers::One(_))
            )
        };
        let mut translator = Translator::new(mode, base, base + segment.len() as u64, is_fast);
        translator.follows_calls = follows_calls;
        segment.write(0, translator.routines.code());
        let (contents, unaimed, spare_tables) = Default::default();
        let mut cache =
            Self { segment, base, code_bytes, translator, contents, unaimed, spare_tables };
        cache.empty();
        Ok(cache)
    }

    /// Where the cold parts begin.
    fn middle(&self) -> usize {
        FIRST_PIECE + self.code_bytes / 2
    }

    pub fn is_full(&self) -> bool {
        let [hot, cold] = self.contents.used.map(|used| used as usize + RESERVE_BYTES);
        hot > self.middle()
            || cold + self.contents.own_fragments * STUB_BYTES > FIRST_PIECE + self.code_bytes
            || self.contents.fragments.len() == MAX_FRAGMENTS
    }

    /// No thread may be in it, or have records left in its log.
    pub fn empty(&mut self) {
        self.contents =
            Contents { used: [FIRST_PIECE as u32, self.middle() as u32], ..Contents::default() };
    }

    pub fn add_unit(&mut self, shared: Option<Range<u64>>) -> usize {
        self.contents.units.push(Unit { shared, ..Unit::default() });
        self.contents.units.len() - 1
    }

    pub fn unit_of(&mut self, image: Image, range: Range<u64>) -> usize {
        let known = self.contents.images.get(&(image, range.clone())).copied();
        known.unwrap_or_else(|| {
            let unit = self.add_unit(Some(range.clone()));
            self.contents.images.insert((image, range), unit);
            unit
        })
    }

    pub fn target(&self, unit: usize, address: u64) -> Target {
        self.contents.units[unit].targets.get(&address).copied().unwrap_or_default()
    }

    pub fn target_mut(&mut self, unit: usize, address: u64) -> &mut Target {
        self.contents.units[unit].targets.entry(address).or_default()
    }

    pub fn source_of(&self, id: u32) -> &[u8] {
        let Range { start, end } = self.contents.fragments[id as usize].source;
        &self.contents.sources[start as usize..end as usize]
    }

    /// Puts what the translator last wrote into the cache.
    pub fn append(&mut self, piece: Piece) {
        self.contents.pieces.push((self.contents.used, piece));
        for (used, code) in self.contents.used.iter_mut().zip(self.translator.code()) {
            self.segment.write(*used as usize, code);
            *used += code.len() as u32;
        }
        self.unaimed.extend_from_slice(self.translator.exits());
    }

    /// Writes a fragment again, so that the translator describes it.
    pub fn recall(&mut self, id: u32) {
        let Fragment { address, plan, volatile, ref source, .. } =
            self.contents.fragments[id as usize];
        let bytes = &self.contents.sources[source.start as usize..source.end as usize];
        self.translator.forget_outlines();
        let outline = self.translator.outline(address, bytes, volatile);
        outline
            .and_then(|outline| self.translator.fragment(&outline, bytes, plan))
            .expect("it was written once");
    }

    /// The point that holds at `address`, and the fragment there, which the translator then describes.
    pub fn locate(&mut self, address: u64) -> Option<(Point, Option<u32>)> {
        let offset = u32::try_from(address.checked_sub(self.base)?).ok()?;
        if (offset as usize) < FIRST_PIECE {
            return self.translator.routines.point_at(address).map(|point| (point, None));
        }
        let (pieces, part) = (&self.contents.pieces, usize::from(offset as usize >= self.middle()));
        let (offsets, piece) =
            pieces[pieces.partition_point(|piece| piece.0[part] <= offset).checked_sub(1)?];
        let mut fragment = None;
        match piece {
            Piece::Fragment(id) => self.recall(*fragment.insert(id)),
            Piece::Entrance(target, plan) => drop(self.translator.entrance(target, plan)),
            Piece::Stub(target) => self.translator.stub(target, offsets, false),
            Piece::Jump(target) => self.translator.jump(target, offsets),
        }
        self.translator.point_at(address).map(|point| (point, fragment))
    }
}
