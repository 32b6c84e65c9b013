//! Replacement policies.
//!
//! A policy implements [`Policy`]. A [`Definition`] gives it a name and parameters, and a
//! [`PolicySpec`] is a definition with values for them, as `nth-chance:n=3` spells it.

mod definition;
mod parts;
mod state;
mod state_log;
#[cfg(test)]
mod tests;

mod aging;
mod arc;
mod car;
mod clock;
mod clock_pro;
mod enhanced_clock;
mod fifo;
mod lfu;
mod linux_lru;
mod lirs;
mod lru;
mod lru_k;
mod mfu;
mod mglru;
mod mru;
mod nru;
mod nth_chance;
mod opt;
mod pff;
mod random;
mod s3_fifo;
mod sieve;
mod two_hand;
mod two_q;
mod vmin;
mod ws;
mod wsclock;

pub use crate::instance::Instance;
pub use crate::replacement::{Arrival, Memory, NEVER, Policy, Repeats, Use};
pub use definition::{Definition, Parameter, PolicySpec, Setup};
pub use state::{PageValue, State, StatePart};
#[doc(hidden)]
pub use state_log::StateLog;

/// The longest time that a parameter may give, in references.
const MAX_TIME: u64 = 1_000_000_000_000_000;

/// Every built-in policy.
pub static REGISTRY: &[&Definition] = &[
    &fifo::DEFINITION,
    &lru::DEFINITION,
    &mru::DEFINITION,
    &random::DEFINITION,
    &opt::DEFINITION,
    &clock::DEFINITION,
    &two_hand::DEFINITION,
    &nth_chance::DEFINITION,
    &enhanced_clock::DEFINITION,
    &nru::DEFINITION,
    &aging::DEFINITION,
    &lfu::DEFINITION,
    &mfu::DEFINITION,
    &lru_k::DEFINITION,
    &two_q::DEFINITION,
    &arc::DEFINITION,
    &car::DEFINITION,
    &lirs::DEFINITION,
    &clock_pro::DEFINITION,
    &s3_fifo::DEFINITION,
    &sieve::DEFINITION,
    &wsclock::DEFINITION,
    &linux_lru::DEFINITION,
    &mglru::DEFINITION,
    &ws::DEFINITION,
    &pff::DEFINITION,
    &vmin::DEFINITION,
];
