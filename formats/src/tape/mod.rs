//! Tapes: traces stored small, in chunks that decode independently.
//!
//! A [`TapeWriter`] takes events, and a [`Tape`] gives them back. Between the two, neighbouring
//! runs of one thread may be joined or divided, and blocks are defined sooner; nothing else changes.
//!
//! ```
//! use std::sync::Arc;
//! use pagetape_formats::tape::{Tape, TapeWriter};
//! use pagetape_formats::{Access, AccessKind, Event, EventSink, Metadata, Task, Trace, VirtAddr};
//!
//! let mut writer = TapeWriter::new(Vec::new(), &Metadata::default())?;
//! let accesses = vec![Access::new(AccessKind::Load, VirtAddr(0xffc), 8)];
//! writer.push(Event::Accesses { task: Task::default(), accesses })?;
//! let bytes = writer.finish(Default::default())?.out;
//!
//! assert_eq!(Tape::open(Arc::new(bytes))?.summary()?.pages, 2);
//! # Ok::<(), pagetape_formats::Error>(())
//! ```

mod blocks;
mod chunk;
mod codec;
mod describe;
mod effort;
mod events;
mod head;
mod output;
mod reader;
mod repair;
mod streams;
#[cfg(test)]
mod tests;
mod verify;
mod writer;

pub use effort::Effort;
pub(crate) use events::Route;
pub use reader::Tape;
pub use repair::{Repairs, repair};
pub use writer::{Finished, TapeWriter};

/// Whether a file that starts with `head`, of at least 8 bytes, is a tape, sound or damaged.
pub fn is_tape(head: &[u8]) -> bool {
    crate::record::TAPE.resembles(head)
}
