//! Packs tapes.

use std::io::Write;

use sha2::{Digest as _, Sha256};

use super::{About, Manifest, Member};
use crate::record::{self, RecordWriter, tag};
use crate::source::each_piece;
use crate::tape::Tape;
use crate::wire::require;
use crate::{Digest, Error, Result, limits};

/// Writes a bundle.
#[derive(Debug)]
pub struct BundleWriter<W> {
    records: RecordWriter<W>,
    manifest: Manifest,
}

impl<W: Write> BundleWriter<W> {
    /// Starts a bundle.
    pub fn new(out: W, about: About) -> Result<Self> {
        let manifest = Manifest { about, members: Vec::new() };
        Ok(Self { records: RecordWriter::new(out, record::BUNDLE)?, manifest })
    }

    /// Copies a complete tape into it, byte for byte.
    ///
    /// # Errors
    /// If the name is taken or [not allowed](Member::allows), the bundle is full, or the tape
    /// is damaged.
    pub fn add(&mut self, name: &str, tape: &Tape) -> Result<&Member> {
        let members = &mut self.manifest.members;
        require(members.len() < limits::MEMBERS, "a bundle holds at most 4,096 tapes")?;
        if !Member::allows(name) {
            return Err(Error::Refused(format!("`{name}` cannot name a tape in a bundle")));
        }
        if members.iter().any(|member| member.name.to_lowercase() == name.to_lowercase()) {
            return Err(Error::Refused(format!("two tapes are named `{name}`; rename one")));
        }
        let summary = &tape.check_records()?.summary;
        let mut hash = Sha256::new();
        each_piece(&*tape.source, |piece| {
            hash.update(piece);
            self.records.out.write_all(piece)
        })?;
        let offset = self.records.offset;
        self.records.offset += tape.size();
        let sha256 = Digest(hash.finalize().into());
        Ok(members.push_mut(Member::of(name, offset, sha256, tape, summary)))
    }

    /// Writes the manifest, and gives the output back.
    pub fn finish(mut self) -> Result<W> {
        require(!self.manifest.members.is_empty(), "a bundle needs at least one tape")?;
        self.records.finish(tag::MANIFEST, &self.manifest.write()?)?;
        Ok(self.records.out)
    }
}
