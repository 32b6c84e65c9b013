//! How a file writes its addresses: hex or decimal, bytes or pages.

use super::cursor::{Cursor, Expected, Parsed};
use crate::foreign::overrides::{Overrides, PAGE, Radix, Unit};

#[derive(Clone, Copy, Debug)]
pub struct Numbering {
    pub radix: Radix,
    /// The bytes that 1 stands for.
    pub unit: u64,
}

impl Numbering {
    /// The format's own numbering, but for what the user says.
    pub fn new(radix: Radix, unit: Unit, given: &Overrides) -> Self {
        Self { radix: given.radix.unwrap_or(radix), unit: given.unit.unwrap_or(unit).bytes(PAGE) }
    }

    /// For a format of hex addresses. People also type decimal pages in such a layout, so the
    /// reading is noted unless the `fields` are plainly hex.
    pub fn hex_addresses(fields: &Evidence, given: &Overrides) -> (Self, Vec<String>) {
        let numbering = Self::new(Radix::Hex, Unit::Address, given);
        let (hex, large) = (fields.prefixed + fields.lettered > 0, fields.widest > 3);
        let note = numbering.note(!hex, !hex || !large, given);
        (numbering, note.filter(|_| !given.named).into_iter().collect())
    }

    /// Says what was taken, and the flags for each part of it that is in doubt.
    pub fn note(
        self,
        radix_in_doubt: bool,
        unit_in_doubt: bool,
        given: &Overrides,
    ) -> Option<String> {
        let (radix, other_radix) = match self.radix {
            Radix::Hex => ("hex", "--radix decimal"),
            Radix::Decimal => ("decimal", "--radix hex"),
        };
        let (unit, other_unit) = match self.unit {
            1 => ("addresses", "--unit page"),
            PAGE => ("page numbers", "--unit address"),
            _ => ("block numbers", "--unit"),
        };
        let other_radix = (radix_in_doubt && given.radix.is_none()).then_some(other_radix);
        let other_unit = (unit_in_doubt && given.unit.is_none()).then_some(other_unit);
        let flags: Vec<&str> = other_radix.into_iter().chain(other_unit).collect();
        let flags = (!flags.is_empty()).then(|| flags.join(" or "))?;
        Some(format!("read the numbers as {radix} {unit}; {flags} changes that"))
    }

    /// Takes an address or a page number, and gives an address.
    #[inline(always)]
    pub fn address(self, cursor: &mut Cursor) -> Parsed<u64> {
        let start = cursor.at;
        let number = match self.radix {
            Radix::Hex => cursor.hex(),
            Radix::Decimal => cursor.decimal().or_else(|| whole_float(cursor.word())),
        };
        self.scale(number).inspect_err(|_| cursor.at = start)
    }

    /// The address of a number, if there was one.
    #[inline(always)]
    pub fn scale(self, number: Option<u64>) -> Parsed<u64> {
        match (number, self.radix) {
            (Some(number), _) => number.checked_mul(self.unit).ok_or(Expected(
                "a page that lies within 64 bits of address (--unit address reads addresses)",
            )),
            (None, Radix::Hex) => Err(Expected("a hex number of up to 64 bits")),
            (None, Radix::Decimal) => Err(Expected("a decimal number (--radix hex reads hex)")),
        }
    }
}

/// Reads `12.0` and `1.2E+01`, as spreadsheets and NumPy write 12, but not `1.40737E+14`, whose
/// last digits are lost, nor `4.000`, whose point may group thousands.
#[cold]
pub fn whole_float(field: &[u8]) -> Option<u64> {
    let text = str::from_utf8(field).ok()?;
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, ""));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let shift = match exponent.strip_prefix('+') {
        Some(exponent) => exponent.parse().ok()?,
        None if exponent.is_empty() && !matches!(fraction.len(), 0 | 3) => 0,
        None => return None,
    };
    let (kept, dropped) = fraction.split_at_checked(shift)?;
    let digits = [whole, kept].concat();
    let exact = dropped.bytes().all(|digit| digit == b'0') && !digits.starts_with('+');
    // A double holds every whole number only up to 2^53.
    digits.parse().ok().filter(|&number: &u64| exact && number < 1 << 53)
}

/// What the spelling of some numbers says about them.
#[derive(Default)]
pub struct Evidence {
    numbers: usize,
    prefixed: usize,
    pub lettered: usize,
    /// Long and with leading zeros, as `%08x` prints.
    padded: usize,
    widest: usize,
    /// Read as decimal, one lies where 64-bit programs keep their stacks and libraries.
    high: bool,
}

impl Evidence {
    pub fn of<'a>(fields: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut evidence = Self::default();
        for field in fields.into_iter().filter(|field| Cursor::new(field).hex().is_some()) {
            let prefixed = matches!(field, [b'0', b'x' | b'X', ..]);
            let digits = if prefixed { &field[2..] } else { field };
            evidence.numbers += 1;
            evidence.prefixed += usize::from(prefixed);
            evidence.lettered += usize::from(digits.iter().any(u8::is_ascii_alphabetic));
            evidence.padded += usize::from(digits.len() >= 6 && digits[0] == b'0');
            evidence.widest = evidence.widest.max(digits.len());
            evidence.high |= Cursor::new(field).decimal().is_some_and(|number| number >> 46 > 0);
        }
        evidence
    }

    /// A few letters among many decimal numbers are slips of the hand, and must be refused.
    pub fn radix(&self) -> Radix {
        let hex = self.prefixed + self.padded > 0 || self.lettered * 20 > self.numbers;
        if hex { Radix::Hex } else { Radix::Decimal }
    }

    pub fn radix_is_plain(&self) -> bool {
        self.prefixed == self.numbers || self.lettered * 2 > self.numbers
    }

    pub fn suggests_addresses(&self, given: &Overrides) -> bool {
        // Textbooks call pages A, B and C.
        let letters = self.widest == 1 && self.prefixed == 0;
        given.radix.unwrap_or(self.radix()) == Radix::Hex && !letters || self.high
    }
}
