//! What policies are built from. All of it is indexed by page id, and takes constant or
//! logarithmic time on average.

mod bit_set;
mod circle;
mod dial;
mod directory;
mod heap;
mod lists;
mod logs;
mod queue;
mod stack;

pub(super) use bit_set::BitSet;
pub(super) use circle::Circle;
pub(super) use dial::Dial;
pub(super) use directory::{Directory, Mark, T1, T2};
pub(super) use heap::Heap;
pub(super) use lists::Lists;
pub(super) use logs::Logs;
pub(super) use queue::Queue;
pub(super) use stack::Stack;

/// Why a search for a victim cannot come up empty.
pub(super) const HOLDS_A_PAGE: &str = "a policy is asked for a victim only while it holds a page";

/// How many entries ahead of the search for a victim their pages' state is asked for.
const AHEAD: usize = 16;
