//! A replay reference by reference, as textbooks work it out.

mod record;
mod step;
mod table;

pub use record::{MOST_STEPS, record};
pub use step::Step;
pub use table::{for_terminal, in_markdown};
