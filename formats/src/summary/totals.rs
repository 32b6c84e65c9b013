//! What a summary holds.

use std::fmt;
use std::time::Duration;

use crate::LostProcess;

/// Identifies a trace's events, however they are divided, compressed or packed.
///
/// It guards against accidents, not against forgery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Digest(pub [u8; 32]);

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// What a trace holds in all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Executed instructions. This and the next three include the trace's [`Counts`](crate::Counts).
    pub instructions: u64,
    /// Accesses that read data. A read-modify-write counts here and as a store.
    pub loads: u64,
    /// Accesses that write data.
    pub stores: u64,
    /// The program's own touches of 4 KiB pages.
    pub references: u64,
    /// The distinct 4 KiB pages among those, each process's counted apart.
    pub pages: u64,
    /// All the processes that ever ran.
    pub processes: u64,
    /// All the threads that ever ran.
    pub threads: u64,
    /// Blocks in the block table.
    pub blocks: u64,
    /// Instructions that gaps leave out.
    pub skipped_instructions: u64,
    /// System calls whose buffers are recorded.
    pub kernel_accesses: u64,
    /// Names of functions and variables.
    pub symbols: u64,
    /// The distinct paths of mapped and executed files, in order of appearance.
    pub paths: Vec<String>,
    /// There are more paths than the 64 KiB that are listed.
    pub more_paths: bool,
    /// The instructions that the trace gives as counts, and not by their fetches.
    pub counted_instructions: u64,
    /// How many touches a [filtered](crate::Metadata::is_filtered) trace logged.
    pub logged_touches: Option<u64>,
    /// The time of its last wall-clock mark, since the recording began.
    pub elapsed: Option<Duration>,
    /// The bytes that were in memory already when its first window opened, each process's apart.
    pub resident_bytes: u64,
    /// Those of them that were private data, and not a file's pages or shared memory.
    pub resident_private_bytes: u64,
    /// The bytes of private data that were in swap then.
    pub swapped_bytes: u64,
    /// Processes that the recording let go.
    pub lost_processes: u64,
    /// The first few of those.
    pub losses: Vec<LostProcess>,
    /// What identifies the events.
    pub digest: Digest,
}

impl Summary {
    /// Tells a user of the lost processes.
    pub(crate) fn loss_notes(&self) -> Vec<String> {
        const NAMED: usize = 3;
        let note = |LostProcess { process, cause }: &LostProcess| {
            let colon = if cause.is_empty() { "" } else { ": " };
            format!(
                "the recording lost process {}, so its later accesses are missing{colon}{cause}",
                process.0
            )
        };
        let mut notes: Vec<_> = self.losses.iter().take(NAMED).map(note).collect();
        if self.lost_processes > notes.len() as u64 {
            notes.push(format!("the recording lost {} processes in all", self.lost_processes));
        }
        notes
    }
}
