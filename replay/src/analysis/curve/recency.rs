//! Marks in order of time, which tell in constant time how many are younger than any one.

const WORD: u32 = 64;
const FAN: usize = 16;

/// A bit for each slot, under a tree of counts. Slots are handed out in rising order.
///
/// The youngest word stands outside the tree, so most references of a program cost one popcount.
#[derive(Debug)]
pub(super) struct Recency {
    /// The word that holds slot `next`.
    head: u64,
    next: u32,
    words: Vec<u64>,
    /// From the words up: for each child of a node, the marks in the children after it.
    levels: Vec<Vec<[u32; FAN]>>,
}

impl Recency {
    /// Room for at least `slots` marks, of which the first `marked` are set.
    pub fn new(slots: usize, marked: u32) -> Self {
        let words = vec![0; slots.div_ceil(WORD as usize)];
        let (mut levels, mut children) = (Vec::new(), words.len());
        while children > 1 {
            children = children.div_ceil(FAN);
            levels.push(vec![[0; FAN]; children]);
        }
        let mut recency = Self { head: 0, next: 0, words, levels };
        for _ in 0..marked / WORD {
            (recency.head, recency.next) = (u64::MAX, recency.next + WORD);
            recency.seal();
        }
        (recency.head, recency.next) = ((1 << (marked % WORD)) - 1, marked);
        recency
    }

    /// Whether there is no slot left.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        (self.next / WORD) as usize == self.words.len()
    }

    /// Sets a mark younger than all, and gives its slot.
    #[inline(always)]
    pub fn push(&mut self) -> u32 {
        self.head |= 1 << (self.next % WORD);
        self.next += 1;
        if self.next.is_multiple_of(WORD) {
            self.seal();
        }
        self.next - 1
    }

    fn seal(&mut self) {
        let word = (self.next / WORD - 1) as usize;
        self.words[word] = std::mem::take(&mut self.head);
        self.add(word, self.words[word].count_ones());
    }

    #[inline(always)]
    fn add(&mut self, mut child: usize, marks: u32) {
        // A window onto this picks the lanes before a child without a branch.
        const BEFORE: [[u32; FAN]; 2] = [[u32::MAX; FAN], [0; FAN]];
        for level in &mut self.levels {
            let lanes = &BEFORE.as_flattened()[FAN - child % FAN..][..FAN];
            child /= FAN;
            for (count, lane) in level[child].iter_mut().zip(lanes) {
                *count = count.wrapping_add(marks & lane);
            }
        }
    }

    /// How many marks are at `slot` or younger.
    #[inline(always)]
    pub fn depth(&self, slot: u32) -> u32 {
        let mut child = (slot / WORD) as usize;
        if slot / WORD == self.next / WORD {
            return (self.head >> (slot % WORD)).count_ones();
        }
        let mut marks = (self.words[child] >> (slot % WORD)).count_ones() + self.head.count_ones();
        for level in &self.levels {
            marks += level[child / FAN][child % FAN];
            child /= FAN;
        }
        marks
    }

    /// Tells for any slot how many marks are older, more quickly than [`Self::depth`] would.
    pub fn ranks(&self) -> impl Fn(u32) -> u32 {
        let sealed = &self.words[..(self.next / WORD) as usize];
        let sum = |older: &mut u32, &word: &u64| {
            Some((std::mem::replace(older, *older + word.count_ones()), word))
        };
        let words: Vec<(u32, u64)> = sealed.iter().chain([&self.head]).scan(0, sum).collect();
        move |slot| {
            let (older, word) = words[(slot / WORD) as usize];
            older + (word & !(u64::MAX << (slot % WORD))).count_ones()
        }
    }

    /// Clears the mark at `slot`.
    #[inline(always)]
    pub fn clear(&mut self, slot: u32) {
        let (word, bit) = ((slot / WORD) as usize, 1 << (slot % WORD));
        if slot / WORD == self.next / WORD {
            self.head &= !bit;
        } else {
            self.words[word] &= !bit;
            self.add(word, 1u32.wrapping_neg());
        }
    }
}
