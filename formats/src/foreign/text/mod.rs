//! What the text formats share: encodings, line ends, separators, comments and titles.

mod cursor;
pub mod encoding;
pub mod lines;
mod numbering;
mod reading;
mod sample;

pub use cursor::{A_SIZE, Cursor, Expected, MAX_SIZE, Parsed, kind_of_label, kind_of_word};
pub use lines::{Grammar, excerpt};
pub use numbering::{Evidence, Numbering, whole_float};
pub use reading::{Likeness, Reading};
pub use sample::{Line, Sample};
