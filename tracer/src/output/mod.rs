//! The way of events from an engine to the sink: through the page filter if there is one, into
//! runs, through the windows' gate, and in batches to the sink's thread.

mod batcher;
mod delivery;
mod filter;
mod gate;
mod recorder;

pub use batcher::Batcher;
pub use delivery::{Delivery, Message};
pub use filter::Filtered;
pub use recorder::Recorder;
