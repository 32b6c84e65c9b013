//! What a bundle says of itself. The order of the stored fields is the format.

use std::collections::HashSet;

use bincode::{Decode, Encode};

use crate::metadata::without_title_padding;
use crate::record::PREAMBLE_BYTES;
use crate::tape::Tape;
use crate::wire::{Checked, Cursor, describe, require};
use crate::{Digest, Error, Result, Summary, Trace, limits};

/// What the person who packed a bundle says of it. Each part may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct About {
    /// A line that names it.
    pub title: String,
    /// What it is for, and how it was made.
    pub description: String,
    /// The terms on which others may use it.
    pub licence: String,
}

/// A tape in a bundle.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// Its name, which is safe as a file's name.
    pub name: String,
    /// Where it starts in the bundle.
    pub offset: u64,
    /// Its length.
    pub bytes: u64,
    /// The SHA-256 of those bytes.
    pub sha256: Digest,
    /// The digest of its events.
    pub digest: Digest,
    /// The recorded program and its arguments.
    pub command: Vec<String>,
    /// The processor and kernel that recorded it.
    pub machine: String,
    /// Its instructions.
    pub instructions: u64,
    /// Its references to 4 KiB pages.
    pub references: u64,
    /// Its distinct 4 KiB pages.
    pub pages: u64,
}

impl Member {
    pub(super) fn of(
        name: &str,
        offset: u64,
        sha256: Digest,
        tape: &Tape,
        summary: &Summary,
    ) -> Self {
        Self {
            name: name.into(),
            offset,
            bytes: tape.size(),
            sha256,
            digest: summary.digest,
            command: tape.metadata().command.clone(),
            machine: tape.metadata().machine.clone(),
            instructions: summary.instructions,
            references: summary.references,
            pages: summary.pages,
        }
    }

    /// Whether `name` can name a member: it must stay one plain file's name on any system.
    pub fn allows(name: &str) -> bool {
        let plain = |c: char| c.is_alphanumeric() || "._-+=@ ".contains(c);
        (1..=200).contains(&name.len()) && !name.starts_with(['.', ' ']) && name.chars().all(plain)
    }

    /// Turns an error's place in this tape into its place in the bundle.
    pub(crate) fn place(&self, error: Error) -> Error {
        match error {
            Error::Damaged { offset, reason } => {
                Error::Damaged { offset: offset.saturating_add(self.offset), reason }
            }
            other => other,
        }
    }
}

/// The description of a bundle.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Manifest {
    /// What its packer says.
    pub about: About,
    /// Its tapes, in order.
    pub members: Vec<Member>,
}

#[derive(Encode, Decode)]
struct StoredMember {
    name: String,
    bytes: u64,
    sha256: [u8; 32],
    digest: [u8; 32],
    command: Vec<String>,
    machine: String,
    counts: [u64; 3],
}

type Stored = ([String; 3], Vec<StoredMember>);

impl Manifest {
    /// The member of this name, or without a name the only member.
    pub fn find(&self, name: Option<&str>) -> Result<&Member> {
        let named = |name: &str| self.members.iter().find(|member| member.name == name);
        let found = match (name, self.members.as_slice()) {
            (Some(name), _) => named(name).or_else(|| named(name.strip_suffix(".tape")?)),
            (None, [only]) => Some(only),
            (None, _) => None,
        };
        found.ok_or_else(|| {
            let names: Vec<&str> = self.members.iter().take(20).map(|m| m.name.as_str()).collect();
            let more = if names.len() < self.members.len() { ", ..." } else { "" };
            let problem = match name {
                Some(name) => format!("the bundle has no tape named `{name}`"),
                None => format!("the bundle holds {} tapes", self.members.len()),
            };
            Error::Refused(format!(
                "{problem}; name one as BUNDLE#NAME: {}{more}",
                names.join(", ")
            ))
        })
    }

    pub(super) fn write(self) -> Checked<Vec<u8>> {
        let About { title, description, licence } = self.about;
        let members = self.members.into_iter().map(|member| StoredMember {
            name: member.name,
            bytes: member.bytes,
            sha256: member.sha256.0,
            digest: member.digest.0,
            command: member.command,
            machine: member.machine,
            counts: [member.instructions, member.references, member.pages],
        });
        describe(([title, description, licence], members.collect::<Vec<_>>()))
    }

    /// Reads the manifest that stands at `end`, right after its tapes.
    pub(crate) fn read(payload: &[u8], end: u64) -> Checked<Self> {
        let ([title, about, licence], stored): Stored = Cursor(payload).description()?;
        let fits = (1..=limits::MEMBERS).contains(&stored.len());
        require(fits, "a bundle must hold from 1 to 4,096 tapes")?;
        let (mut offset, mut names, mut members) = (PREAMBLE_BYTES, HashSet::new(), Vec::new());
        for StoredMember { name, bytes, sha256, digest, command, machine, counts } in stored {
            require(Member::allows(&name), "a tape's name is not a plain file's name")?;
            require(names.insert(name.to_lowercase()), "two tapes have one name")?;
            let [instructions, references, pages] = counts;
            let (sha256, digest) = (Digest(sha256), Digest(digest));
            members.push(Member {
                name,
                offset,
                bytes,
                sha256,
                digest,
                command: without_title_padding(command),
                machine,
                instructions,
                references,
                pages,
            });
            offset = offset.saturating_add(bytes);
        }
        require(offset == end, "the tapes do not fill the bundle")?;
        Ok(Self { about: About { title, description: about, licence }, members })
    }
}
