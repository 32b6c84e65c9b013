//! What a trace is made of.

mod access;
mod block;
mod file;
mod kinds;
mod marks;
mod names;
mod space;
mod stacks;
mod task;
mod walker;

pub use access::{Access, AccessKind, AddrRange, VirtAddr};
pub(crate) use block::instructions;
pub use block::{Address, Block, BlockId, Extent, Instruction, Operand, Run};
pub use file::{FileChange, FileHandle, FileIo, FileKind, FileOperation};
pub use kinds::Event;
pub use marks::{Counts, LostProcess, PageState, Residency, UnknownEvent};
pub use names::{Module, Segment, Symbol, SymbolKind};
pub use space::{Advice, Backing, FileId, Mapping, Protection, SpaceChange};
pub use stacks::{Annotations, CallFrame, Callee, Note, PendingNotes, StackId, Stacks};
pub use task::{ExitStatus, Origin, ProcessId, Task, ThreadId};
pub use walker::Walker;
