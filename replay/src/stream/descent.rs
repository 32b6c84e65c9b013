//! Feeding a simulator the largest stretches in which nothing happens to it.

use super::batch::Segment;
use super::merge::{Detail, Piece};
use super::touch::Stretch;

/// A shorter segment is not worth merging.
const SHORTEST: usize = 24;
/// Touches in a part of a segment, and in a part of that.
const PARTS: [usize; 2] = [512, 64];

/// Takes a segment's references, merged where it can.
pub(crate) trait Consumer {
    /// Takes all of these, or refuses and changes nothing.
    fn merged(&mut self, segment: &Segment, piece: &Piece) -> bool;

    /// Takes these one by one.
    fn each(&mut self, segment: &Segment, stretch: &Stretch);
}

/// Stops trying what keeps failing, for longer each time.
#[derive(Clone, Copy, Debug, Default)]
struct Backoff {
    failures: u32,
    rest: u32,
}

impl Backoff {
    fn is_due(&mut self) -> bool {
        self.rest = self.rest.saturating_sub(1);
        self.rest == 0
    }

    fn note(&mut self, success: bool) {
        self.failures = if success { 0 } else { (self.failures + 1).min(9) };
        self.rest = (1 << self.failures) / 8;
    }
}

/// What a consumer has been accepting. Its choices change no result.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Descent {
    /// How many of the sizes of parts it is offered.
    levels: usize,
    /// Parts are worth merging while that spares one touch in this many.
    worth: usize,
    whole: Backoff,
    parts: [Backoff; PARTS.len()],
}

impl Descent {
    /// For one of so many analyses that take the same batches. To merge a part costs about as much
    /// as to take its touches, so that pays only if it is done once for several.
    pub fn for_policy(sharers: usize) -> Self {
        let levels = match sharers {
            ..=2 => 0,
            3..=7 => 1,
            _ => PARTS.len(),
        };
        Self { levels, worth: 4, whole: Backoff::default(), parts: Default::default() }
    }

    /// A TLB takes a hit so quickly, and misses so often, that small parts do not repay merging.
    pub fn for_tlb() -> Self {
        Self { levels: 1, worth: 2, ..Self::for_policy(1) }
    }

    pub fn feed(&mut self, segment: &Segment, detail: Detail, consumer: &mut impl Consumer) {
        let all = Stretch::all_of(segment);
        if all.touches.len() >= SHORTEST && self.whole.is_due() {
            let whole = segment.whole(detail);
            let taken = consumer.merged(segment, whole);
            self.whole.note(taken && 2 * whole.merged.len() < all.touches.len());
            if taken {
                return;
            }
        }
        let level = usize::from(all.touches.len() <= PARTS[0]);
        self.divide(segment, (&all, level), |size| segment.parts(size, detail), consumer);
    }

    /// Feeds a stretch in the parts of a level, and says how many touches merging spared.
    fn divide<'a>(
        &mut self,
        segment: &Segment,
        (stretch, level): (&Stretch, usize),
        parts: impl FnOnce(usize) -> &'a [Piece],
        consumer: &mut impl Consumer,
    ) -> usize {
        let length = stretch.touches.len();
        if level >= self.levels || length <= PARTS[level] || !self.parts[level].is_due() {
            consumer.each(segment, stretch);
            return 0;
        }
        let parts = parts(PARTS[level]);
        let spared = parts.iter().map(|part| self.take(segment, part, level, consumer)).sum();
        self.parts[level].note(self.worth * spared > length);
        spared
    }

    fn take(
        &mut self,
        segment: &Segment,
        part: &Piece,
        level: usize,
        consumer: &mut impl Consumer,
    ) -> usize {
        if consumer.merged(segment, part) {
            part.stretch.touches.len().saturating_sub(part.merged.len())
        } else if level + 1 < self.levels {
            let parts = |size| part.parts(segment.touches, size);
            self.divide(segment, (&part.stretch, level + 1), parts, consumer)
        } else {
            consumer.each(segment, &part.stretch);
            0
        }
    }
}
