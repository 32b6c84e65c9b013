//! The numbers and strings of which stored formats are made.

use crate::{Error, limits};

/// What is wrong with some bytes or events. Whoever knows the place turns it into an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flaw(pub &'static str);

pub type Checked<T> = Result<T, Flaw>;

impl Flaw {
    pub const SHORT: Self = Self("a record ends too soon");
    pub const MISFIT: Self = Self("a run does not fit the block table");
    pub const LONG_RANGE: Self = Self("a range is longer than the limit of 64 GiB");
    pub const LONG_NAME: Self = Self("the length of a name is past its limit");
    pub const LONG_LIST: Self = Self("the length of a list is past its limit");
    pub const LARGE_CHUNK: Self = Self("the size of a chunk is past its limit");
    pub const MANY_BLOCKS: Self = Self("the number of blocks is past its limit");
    pub const EXPANSION: Self = Self("the expanded size of a record is past its limit");
    pub const NEWER: Self = Self("this tape needs a feature of a later release; upgrade pagetape");

    pub fn at(self, offset: u64) -> Error {
        if self == Self::NEWER {
            return self.into();
        }
        Error::Damaged { offset, reason: self.0.into() }
    }
}

impl From<Flaw> for Error {
    fn from(flaw: Flaw) -> Self {
        Self::Refused(flaw.0.into())
    }
}

#[inline]
pub fn require(holds: bool, otherwise: &'static str) -> Checked<()> {
    if holds { Ok(()) } else { Err(Flaw(otherwise)) }
}

/// Maps the differences 0, -1, 1, -2, ... to 0, 1, 2, 3, ...
#[inline]
pub fn zigzag(difference: u64) -> u64 {
    (difference << 1) ^ (difference.cast_signed() >> 63).cast_unsigned()
}

/// The reverse of [`zigzag`].
#[inline]
pub fn unzigzag(number: u64) -> u64 {
    (number >> 1) ^ (number & 1).wrapping_neg()
}

/// Appends to a stream.
pub trait Put {
    /// Seven bits a byte, lowest first.
    fn number(&mut self, number: impl Into<u64>);

    /// `value` as its distance from `base`.
    #[inline]
    fn difference(&mut self, base: u64, value: u64) {
        self.number(zigzag(value.wrapping_sub(base)));
    }

    fn count(&mut self, count: usize) {
        self.number(count as u64);
    }
}

impl Put for Vec<u8> {
    #[inline]
    fn number(&mut self, number: impl Into<u64>) {
        let mut rest = number.into();
        while rest >= 0x80 {
            self.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.push(rest as u8);
    }
}

/// Reads what [`Put`] wrote.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn byte(&mut self) -> Checked<u8> {
        self.0.split_off_first().copied().ok_or(Flaw::SHORT)
    }

    #[inline]
    pub fn bytes(&mut self, length: usize) -> Checked<&'a [u8]> {
        self.0.split_off(..length).ok_or(Flaw::SHORT)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Checked<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk().ok_or(Flaw::SHORT)?;
        self.0 = rest;
        Ok(*first)
    }

    #[inline(always)]
    pub fn number(&mut self) -> Checked<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Flaw("a number is longer than 64 bits"))
    }

    #[inline(always)]
    pub fn narrow<T: TryFrom<u64>>(&mut self) -> Checked<T> {
        self.number()?.try_into().map_err(|_| Flaw("a number is too large for its field"))
    }

    #[inline(always)]
    pub fn difference(&mut self, base: u64) -> Checked<u64> {
        Ok(base.wrapping_add(unzigzag(self.number()?)))
    }

    /// A number of things, of which there may be `limit`.
    #[inline(always)]
    pub fn count(&mut self, limit: usize) -> Checked<usize> {
        self.count_or(limit, Flaw("a length is past its limit"))
    }

    #[inline(always)]
    pub fn count_or(&mut self, limit: usize, too_many: Flaw) -> Checked<usize> {
        Some(self.narrow()?).filter(|&count| count <= limit).ok_or(too_many)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Bytes that are read a part at a time.
#[derive(Debug, Default)]
pub struct Stream {
    bytes: Vec<u8>,
    read: usize,
}

impl From<Vec<u8>> for Stream {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, read: 0 }
    }
}

impl Stream {
    #[inline]
    pub fn rest(&self) -> Cursor<'_> {
        Cursor(&self.bytes[self.read..])
    }

    /// Takes all but the last `left` bytes as read.
    #[inline]
    pub fn leave(&mut self, left: usize) {
        self.read = self.bytes.len() - left;
    }
}

const BINCODE: bincode::config::Configuration<
    bincode::config::LittleEndian,
    bincode::config::Varint,
    bincode::config::Limit<{ 4 * limits::DESCRIPTION_BYTES }>,
> = bincode::config::standard().with_limit();

/// The bytes of a small descriptive record.
pub fn describe(value: impl bincode::Encode) -> Checked<Vec<u8>> {
    let bytes = bincode::encode_to_vec(value, BINCODE).ok();
    let bytes = bytes.filter(|bytes| bytes.len() <= limits::DESCRIPTION_BYTES);
    bytes.ok_or(Flaw("a description is longer than the limit of 8 MiB"))
}

impl Cursor<'_> {
    /// Reads what [`describe`] wrote. Later versions may append fields, so more bytes may follow.
    pub fn description<T: bincode::Decode<()>>(&mut self) -> Checked<T> {
        require(self.0.len() <= limits::DESCRIPTION_BYTES, "a description is past its limit")?;
        let decoded = bincode::decode_from_slice(self.0, BINCODE);
        let (value, length) = decoded.map_err(|_| Flaw("a description cannot be read"))?;
        self.bytes(length).map(|_| value)
    }

    /// Reads fields that were appended to a description, and that it may lack.
    pub fn appendix<T: bincode::Decode<()> + Default>(&mut self) -> Checked<T> {
        if self.is_empty() { Ok(T::default()) } else { self.description() }
    }
}

/// The bytes of a descriptive record that ends with `appendix`, unless that says nothing.
pub fn describe_with<T: bincode::Encode + Default + PartialEq>(
    value: impl bincode::Encode,
    appendix: T,
) -> Checked<Vec<u8>> {
    if appendix == T::default() { describe(value) } else { describe((value, appendix)) }
}
