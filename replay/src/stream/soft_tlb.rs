//! A direct-mapped software TLB, which turns listed steps into touches.

use multiversion::multiversion;

use super::plan::{LISTED, Step};
use super::touch::{Key, Touch};
use crate::space::PageTable;

const ENTRIES: usize = Step::SIDES;
/// With pages of more than a byte, none has this number.
const VACANT: u64 = u64::MAX;

/// A listing's values, and then as many zeros.
pub(super) type Values = [u64; 2 * LISTED];

/// As [`Step::entry`].
#[inline(always)]
fn entry_of(number: u64, side: u32) -> usize {
    (number as usize).wrapping_add(side as usize * Step::SIDE) % ENTRIES
}

/// The entry of a page and side is at their sum. So an entry never holds the page after the one that
/// leads to it, and one comparison shows that an operand lies in one page and that this is known.
pub(super) struct SoftTlb {
    numbers: [u64; ENTRIES],
    keys: [Key; ENTRIES],
    filled: Vec<u16>,
    /// That of the page tables when the entries were filled.
    version: u64,
}

impl SoftTlb {
    pub fn new() -> Box<Self> {
        let (numbers, keys) = ([VACANT; ENTRIES], [Key::default(); ENTRIES]);
        Box::new(Self { numbers, keys, filled: Vec::new(), version: 0 })
    }

    /// Forgets everything if a translation has been withdrawn.
    pub fn keep_up(&mut self, version: u64) {
        if std::mem::replace(&mut self.version, version) != version {
            self.filled.drain(..).for_each(|entry| self.numbers[usize::from(entry)] = VACANT);
        }
    }

    #[inline(never)]
    fn fill(&mut self, number: u64, side: u32, table: &PageTable) -> Option<Key> {
        let (entry, page) = (entry_of(number, side), table.translate(number, side == Key::STORE)?);
        if std::mem::replace(&mut self.numbers[entry], number) == VACANT {
            self.filled.push(entry as u16);
        }
        self.keys[entry] = Key::new(page, side);
        Some(self.keys[entry])
    }

    /// The key of a reference that changes no mapping.
    #[inline(always)]
    pub fn translate(
        &mut self,
        number: u64,
        side: u32,
        table: &PageTable,
        misses: &mut usize,
    ) -> Option<Key> {
        let entry = entry_of(number, side);
        if self.numbers[entry] == number {
            return Some(self.keys[entry]);
        }
        std::hint::cold_path();
        *misses += 1;
        self.fill(number, side, table)
    }

    /// Writes a touch for each step up to the first that is unusual, and says how many.
    pub fn look_up(&mut self, listing: Listing, table: &PageTable, touches: &mut [Touch]) -> usize {
        let mut done = 0;
        loop {
            let rest = Listing { steps: &listing.steps[done..], ..listing };
            done += look_up_known(self, &rest, &mut touches[done..]);
            let Some(step) = listing.steps.get(done) else { return done };
            let (first, last) = listing.pages(step);
            if first != last || self.fill(first, step.side(), table).is_none() {
                return done;
            }
        }
    }
}

/// Steps with all that is needed to read them.
#[derive(Clone, Copy)]
pub(super) struct Listing<'a> {
    pub steps: &'a [Step],
    pub values: &'a Values,
    /// The time from which theirs count.
    pub at: u32,
    pub shift: u32,
}

impl Listing<'_> {
    /// The pages of a step's first and last bytes.
    #[inline(always)]
    fn pages(&self, step: &Step) -> (u64, u64) {
        let address = self.values[step.value()].wrapping_add(step.offset());
        (address >> self.shift, address.wrapping_add(step.extent()) >> self.shift)
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn look_up_known(tlb: &SoftTlb, listing: &Listing, touches: &mut [Touch]) -> usize {
    let listing = *listing;
    let take = |step: &Step, touch: &mut Touch| {
        let (first, number) = listing.pages(step);
        let entry = step.entry(first);
        *touch = Touch { key: tlb.keys[entry], at: listing.at + step.at(), number };
        tlb.numbers[entry] == number
    };
    let touches = &mut touches[..listing.steps.len()];
    let mut done = 0;
    for (steps, touches) in listing.steps.as_chunks::<4>().0.iter().zip(touches.as_chunks_mut().0) {
        let ([a, b, c, d], [w, x, y, z]) = (steps, touches);
        if !(take(a, w) && take(b, x) && take(c, y) && take(d, z)) {
            break;
        }
        done += 4;
    }
    while done < touches.len() && take(&listing.steps[done], &mut touches[done]) {
        done += 1;
    }
    done
}
