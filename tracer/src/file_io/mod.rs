//! Follows descriptors, so that a `read` can be given its file and its offset without a stop.
//!
//! A call that opens a file stops the thread, and the file is looked up in `/proc` while it is
//! surely open. From then on the logged arguments and results of later calls keep its position.

mod calls;
mod descriptors;

pub use descriptors::OpenFiles;
