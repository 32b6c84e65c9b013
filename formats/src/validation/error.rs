use std::fmt;

use crate::wire::Flaw;
use crate::{Access, Error, ProcessId, Task};

/// Why an event cannot follow those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValidationError {
    NoProcess(ProcessId),
    NoThread(Task),
    ProcessAgain(ProcessId),
    ThreadAgain(Task),
    /// Its process ends or calls exec while it lives.
    ThreadRemains(Task),
    Unmapped(Task, Access),
    Flaw(Flaw),
}

impl fmt::Display for ValidationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |task: &Task| format!("thread {} of process {}", task.thread.0, task.process.0);
        match self {
            Self::NoProcess(id) => write!(f, "process {} is named while it is not alive", id.0),
            Self::NoThread(task) => write!(f, "{} acts while it is not alive", name(task)),
            Self::ProcessAgain(id) => write!(f, "process {} starts a second time", id.0),
            Self::ThreadAgain(task) => write!(f, "{} starts a second time", name(task)),
            Self::ThreadRemains(task) => write!(f, "{} outlives its address space", name(task)),
            Self::Unmapped(task, Access { kind, address, size, .. }) => {
                let (kind, who) = (format!("{kind:?}").to_lowercase(), name(task));
                write!(f, "a {kind} of {size} bytes at {address} by {who} lies in no live mapping")
            }
            Self::Flaw(flaw) => f.write_str(flaw.0),
        }
    }
}

impl From<ValidationError> for Error {
    fn from(error: ValidationError) -> Self {
        Self::Refused(error.to_string())
    }
}
