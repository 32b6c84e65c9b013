//! How a file writes its addresses: in which base, and as bytes or pages.

use super::cursor::{Cursor, Expected, Parsed};
use super::evidence::Evidence;
use super::numbers::{self, Grouped, whole_float};
use crate::foreign::overrides::{Overrides, PAGE, Radix, Unit};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notation {
    Hex,
    Decimal,
    Binary,
    /// Decimal with thousands separators, of which the point may be one.
    Grouped {
        points: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Numbering {
    pub notation: Notation,
    /// The bytes that 1 stands for.
    pub unit: u64,
}

impl Numbering {
    /// The format's own numbering, but for what the user says.
    pub fn new(radix: Radix, unit: Unit, given: &Overrides) -> Self {
        let notation = match given.radix.unwrap_or(radix) {
            Radix::Hex => Notation::Hex,
            Radix::Decimal => Notation::Decimal,
            Radix::Binary => Notation::Binary,
        };
        Self { notation, unit: given.unit.unwrap_or(unit).bytes(PAGE) }
    }

    /// The same, with thousands separators if the `numbers` have them.
    pub fn grouped_like(self, numbers: &Evidence) -> Self {
        let grouped = Notation::Grouped { points: numbers.points_group };
        let has_groups = self.notation == Notation::Decimal && numbers.has_groups;
        Self { notation: if has_groups { grouped } else { self.notation }, ..self }
    }

    /// Says what was taken, and the flags for each part of it that is in doubt.
    pub fn note(
        self,
        radix_in_doubt: bool,
        unit_in_doubt: bool,
        given: &Overrides,
    ) -> Option<String> {
        let (radix, other_radix) = match self.notation {
            Notation::Hex => ("hex", "--radix decimal"),
            Notation::Binary => ("binary", "--radix hex"),
            Notation::Decimal | Notation::Grouped { .. } => ("decimal", "--radix hex"),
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
        let mut number = None;
        if self.notation == Notation::Hex {
            number = cursor.hex();
        } else {
            if self.notation == Notation::Decimal {
                number = cursor.decimal();
            }
            if number.is_none() {
                (number, cursor.at) = self.uncommon_number(*cursor);
            }
        }
        self.scale(number).inspect_err(|_| cursor.at = start)
    }

    /// A number that is not plain hex or decimal, and where the next field starts.
    #[inline(never)]
    fn uncommon_number(self, mut cursor: Cursor) -> (Option<u64>, usize) {
        let start = cursor.at;
        let number = match self.notation {
            Notation::Grouped { .. } => match Grouped::at_start(&cursor.text[start..]) {
                Some(Grouped { length, .. }) if cursor.finish_field(start, start + length) => {
                    self.number(&cursor.text[start..start + length])
                }
                _ => self.number(cursor.word()),
            },
            Notation::Decimal => whole_float(cursor.word()),
            Notation::Hex | Notation::Binary => self.number(cursor.word()),
        };
        (number, cursor.at)
    }

    /// The number that fills a table's cell.
    pub fn number(self, cell: &[u8]) -> Option<u64> {
        match self.notation {
            Notation::Hex => numbers::hex(cell),
            Notation::Binary => numbers::binary(cell),
            Notation::Decimal => numbers::whole_number(cell, false),
            Notation::Grouped { points } => numbers::whole_number(cell, points),
        }
    }

    /// The address of a number, if there was one.
    #[inline(always)]
    pub fn scale(self, number: Option<u64>) -> Parsed<u64> {
        match (number, self.notation) {
            (Some(number), _) => number.checked_mul(self.unit).ok_or(Expected(
                "a page that lies within 64 bits of address (--unit address reads addresses)",
            )),
            (None, Notation::Hex) => Err(Expected("a hex number of up to 64 bits")),
            (None, Notation::Binary) => Err(Expected("a binary number of up to 64 bits")),
            (None, _) => Err(Expected("a decimal number (--radix hex reads hex)")),
        }
    }
}
