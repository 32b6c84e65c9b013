//! Whole fields as numbers, in the ways that programs and people spell them.

use super::cursor::Cursor;

/// A field that is a decimal number and nothing else.
pub fn decimal(field: &[u8]) -> Option<u64> {
    let mut cursor = Cursor::new(field);
    cursor.decimal().filter(|_| cursor.at_line_end())
}

/// A field that is a hex number and nothing else, with or without `0x`.
#[inline(always)]
pub fn hex(field: &[u8]) -> Option<u64> {
    let mut cursor = Cursor::new(field);
    cursor.hex().filter(|_| cursor.at_line_end())
}

pub fn has_hex_prefix(field: &[u8]) -> bool {
    matches!(field, [b'0', b'x' | b'X', ..])
}

/// A binary number of up to 64 bits, with or without `0b`.
pub fn binary(field: &[u8]) -> Option<u64> {
    let digits = match field {
        [b'0', b'b' | b'B', digits @ ..] => digits,
        digits => digits,
    };
    digits.first()?;
    digits.iter().filter(|&&byte| byte != b'_').try_fold(0u64, |value, digit| {
        let bit = b"01".iter().position(|bit| bit == digit)?;
        Some(value.checked_mul(2)? | bit as u64)
    })
}

/// A decimal number, perhaps as a spreadsheet writes it. One point among its digits is taken to
/// separate thousands only if `points_group`.
pub fn whole_number(field: &[u8], points_group: bool) -> Option<u64> {
    let grouped =
        || Grouped::whole(field).filter(|number| points_group || !number.may_be_fraction());
    decimal(field).or_else(|| Some(grouped()?.value)).or_else(|| whole_float(field))
}

/// Whether a field is a number in any of these spellings.
pub fn is_number(field: &[u8]) -> bool {
    hex(field).or_else(|| whole_number(field, true)).or_else(|| binary(field)).is_some()
}

/// Reads `12.0` and `1.2E+01`, as spreadsheets and NumPy write 12, but not `1.40737E+14`, whose
/// last digits are lost, nor `4.000`, whose point may group thousands.
#[cold]
pub fn whole_float(field: &[u8]) -> Option<u64> {
    field.iter().find(|byte| b".+".contains(byte))?;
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

/// What locales put between thousands. The last two are no-break spaces.
const MARKS: [&str; 8] = [",", ".", " ", "'", "_", "\u{2019}", "\u{a0}", "\u{202f}"];

/// A number with thousands separators: `1,048,576`, `1 048 576` or India's `10,48,576`.
pub struct Grouped {
    pub value: u64,
    /// In bytes.
    pub length: usize,
    pub mark: &'static str,
    pub groups: usize,
    /// A later group starts with 0, which a number of its own would not.
    pub has_padded_group: bool,
}

impl Grouped {
    /// The one with which `text` starts.
    pub fn at_start(text: &[u8]) -> Option<Self> {
        let digits = |text: &[u8]| text.iter().take(4).take_while(|b| b.is_ascii_digit()).count();
        let length = digits(text);
        if !(1..=3).contains(&length) || text[0] == b'0' {
            return None;
        }
        let mark = MARKS.into_iter().find(|mark| text[length..].starts_with(mark.as_bytes()))?;
        let value = decimal(&text[..length])?;
        let mut number = Self { value, length, mark, groups: 1, has_padded_group: false };
        let mut last_width = 0;
        while let Some(rest) = text[number.length..].strip_prefix(mark.as_bytes()) {
            let width = digits(rest);
            if width != 3 && !(width == 2 && mark == "," && last_width != 3) {
                break;
            }
            let shifted = number.value.checked_mul(10u64.pow(width as u32))?;
            number.value = shifted.checked_add(decimal(&rest[..width])?)?;
            number.length += mark.len() + width;
            number.groups += 1;
            number.has_padded_group |= rest[0] == b'0';
            last_width = width;
        }
        (last_width == 3).then_some(number)
    }

    /// The one that fills `field`.
    pub fn whole(field: &[u8]) -> Option<Self> {
        Self::at_start(field).filter(|number| number.length == field.len())
    }

    /// Whether it is like `4.000`, which is 4 in English and 4000 in German.
    pub fn may_be_fraction(&self) -> bool {
        self.mark == "." && self.groups == 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_are_groups_of_three_under_one_mark() {
        for text in ["1,048,576", "1.048.576", "1 048 576", "1'048'576", "10,48,576"] {
            assert_eq!(whole_number(text.as_bytes(), false), Some(1 << 20), "{text}");
        }
        for text in ["1,04", "1,0485", "1048,576", "0,576", "1,048.576", "1,048,57", "4.000"] {
            assert_eq!(whole_number(text.as_bytes(), false), None, "{text}");
        }
        assert_eq!(whole_number(b"4.000", true), Some(4000));
        assert_eq!(whole_number(b"18,446,744,073,709,551,616", false), None);
    }

    #[test]
    fn binary_holds_64_bits() {
        assert_eq!(binary(b"0b1_0110"), Some(22));
        assert_eq!(binary(&[b'1'; 64]), Some(u64::MAX));
        assert_eq!([&[b'1'; 65][..], b"102", b"0b", b""].map(binary), [None; 4]);
    }
}
