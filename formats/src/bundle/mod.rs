//! Bundles: one or more tapes in one file, with a manifest that describes them.
//!
//! The tapes stand in it unchanged, so a member is read in place, also over a network.

mod manifest;
mod repair;
#[cfg(test)]
mod tests;
mod writer;

use std::io::Write;
use std::sync::Arc;

use sha2::{Digest as _, Sha256};

pub use manifest::{About, Manifest, Member};
pub use repair::Remains;
pub use writer::BundleWriter;

use crate::record::{self, Record, tag};
use crate::source::{Section, each_piece};
use crate::tape::Tape;
use crate::wire::Flaw;
use crate::{ByteSource, Error, Result, Summary};

/// Whether a file that starts with `head`, of at least 8 bytes, is a bundle, sound or damaged.
pub fn is_bundle(head: &[u8]) -> bool {
    record::BUNDLE.resembles(head)
}

/// An open bundle. Opening it reads only its two ends.
pub struct Bundle {
    source: Arc<dyn ByteSource>,
    manifest: Manifest,
}

impl Bundle {
    /// Opens the bundle that fills `source`.
    ///
    /// # Errors
    /// If it is no bundle, or its manifest is lost or damaged.
    pub fn open(source: Arc<dyn ByteSource>) -> Result<Self> {
        record::BUNDLE.check_preamble(&*source)?;
        let footer = source.size().saturating_sub(record::FOOTER_BYTES);
        let cut = Flaw("the bundle's end is cut off or damaged; try `pagetape repair`").at(footer);
        // A bundle that is cut right after a tape ends with that tape's footer.
        let Some((1, offset)) = Record::footer(&*source)? else { return Err(cut) };
        let record = Record::expect(&*source, offset, tag::MANIFEST)?;
        if record.end() != footer {
            return Err(Flaw("stray bytes follow the manifest").at(record.end()));
        }
        let manifest = Manifest::read(&record.payload, offset).map_err(|flaw| flaw.at(offset))?;
        Ok(Self { source, manifest })
    }

    /// What it says of itself and its tapes.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.source.size()
    }

    /// The tape of this name, or without a name the only tape.
    ///
    /// # Errors
    /// If there is no such tape, there are several to choose from, or it is not the one promised.
    pub fn member(&self, name: Option<&str>) -> Result<Tape> {
        let member = self.manifest.find(name)?;
        let tape = Tape::open(Arc::new(self.section(member))).map_err(|e| member.place(e))?;
        if tape.stored_summary().map(|summary| summary.digest) != Some(member.digest) {
            let flaw = Flaw("a tape is damaged, or is not the one that the manifest describes");
            return Err(flaw.at(member.offset + member.bytes.saturating_sub(record::FOOTER_BYTES)));
        }
        Ok(tape)
    }

    /// Copies a member's tape to `out`.
    ///
    /// # Errors
    /// If its bytes are not those that were packed, which shows only once they are all written.
    pub fn extract(&self, member: &Member, out: &mut dyn Write) -> Result<()> {
        let mut hash = Sha256::new();
        each_piece(&self.section(member), |piece| {
            hash.update(piece);
            out.write_all(piece)
        })?;
        if hash.finalize()[..] != member.sha256.0 {
            let reason = format!("`{}` fails its SHA-256; try `pagetape repair`", member.name);
            return Err(Error::Damaged { offset: member.offset, reason });
        }
        Ok(())
    }

    /// Checks a member's tape as [`Tape::verify`] does, and holds the manifest against it.
    ///
    /// # Errors
    /// [`Error::Damaged`] with the place in the bundle.
    pub fn verify(&self, member: &Member, progress: &mut dyn FnMut(f64)) -> Result<Summary> {
        let tape = Tape::open(Arc::new(self.section(member))).map_err(|e| member.place(e))?;
        let summary = tape.verify(progress).map_err(|error| member.place(error))?;
        self.extract(member, &mut std::io::sink())?;
        let found = Member::of(&member.name, member.offset, member.sha256, &tape, &summary);
        if found != *member {
            return Err(Flaw("the manifest does not match a tape").at(member.offset));
        }
        Ok(summary)
    }

    fn section(&self, member: &Member) -> Section {
        let range = member.offset..member.offset + member.bytes;
        Section { whole: Arc::clone(&self.source), range }
    }
}
