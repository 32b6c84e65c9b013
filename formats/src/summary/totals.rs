//! What a summary holds.

use std::fmt;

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
    /// Fetches.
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
    /// What identifies the events.
    pub digest: Digest,
}
