//! What the text formats share: encodings, line ends, separators, comments, titles and numbers.

mod cursor;
pub mod encoding;
mod evidence;
mod kinds;
pub mod lines;
mod numbering;
pub mod numbers;
mod reading;
mod sample;
mod series;

pub use cursor::{A_SIZE, Cursor, Expected, MAX_SIZE, Parsed, is_cell_error};
pub use evidence::Evidence;
pub use kinds::{kind_of_label, kind_of_word};
pub use lines::{Grammar, excerpt};
pub use numbering::{Notation, Numbering};
pub use reading::{Likeness, Reading};
pub use sample::{Line, Rows, Sample};
pub use series::Series;
