//! What a slice is asked to keep.

use std::num::NonZeroU64;
use std::ops::Range;
use std::time::Duration;

use crate::{AccessKind, ProcessId, ThreadId};

/// Which accesses a slice keeps. The default keeps all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Selection {
    /// Those of these instructions, counted from 0 over all threads. A trace without fetches
    /// counts its accesses instead.
    pub instructions: Option<Range<u64>>,
    /// Instead, those between these times on the trace's wall clock. The range widens to the
    /// nearest marks.
    pub time: Option<Range<Duration>>,
    /// A slice that drops the start of a recording leaves out what was resident by then. It can
    /// then skip the start unread.
    pub cold: bool,
    /// Those of these processes; of all if it is empty.
    pub processes: Vec<ProcessId>,
    /// Likewise for threads.
    pub threads: Vec<ThreadId>,
    /// Likewise for kinds. `Load` or `Store` alone keeps that half of a read-modify-write.
    pub kinds: Vec<AccessKind>,
    /// Of those, only the references that `lru` and `opt` need in order to fault as before with
    /// this many frames or more, and pages of this many bytes.
    pub reduce: Option<(NonZeroU64, NonZeroU64)>,
}

impl Selection {
    pub(super) fn keeps_all(&self) -> bool {
        *self == Self { reduce: self.reduce, cold: self.cold, ..Self::default() }
    }

    pub(super) fn describe(&self) -> String {
        fn list<T>(label: &str, items: &[T], name: impl Fn(&T) -> String) -> Option<String> {
            let names: Vec<_> = items.iter().map(name).collect();
            (!names.is_empty()).then(|| format!("{label} {}", names.join(",")))
        }
        let range = self.instructions.as_ref().map(|range| match range.end {
            u64::MAX => format!("instructions {}..", range.start),
            _ => format!("instructions {range:?}"),
        });
        let time = self.time.as_ref().map(|time| match time.end {
            Duration::MAX => format!("seconds {}..", time.start.as_secs_f64()),
            end => format!("seconds {}..{}", time.start.as_secs_f64(), end.as_secs_f64()),
        });
        let parts = [
            range,
            time,
            list("process", &self.processes, |id| id.0.to_string()),
            list("thread", &self.threads, |id| id.0.to_string()),
            list("kind", &self.kinds, |kind| format!("{kind:?}").to_lowercase()),
        ];
        format!("sliced to {}", parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}
