//! What the spelling of a column's numbers says about their base.

use super::numbers::{self, Grouped};
use super::series::Series;
use crate::foreign::overrides::Radix;

// Each freely chosen digit of a hex number is a letter with a chance of 3 in 8. These are counts
// of such digits without a letter among them.
/// The odds against hex are over 10,000 to 1.
const LIKELY_DECIMAL: usize = 20;
/// The odds outweigh zero padding, and a layout that is known for hex.
const SURELY_DECIMAL: usize = 64;

pub struct Evidence {
    numbers: usize,
    prefixed: usize,
    lettered: usize,
    /// Long and with leading zeros, as `%08x` prints.
    padded: usize,
    /// Written with thousands separators or as floats.
    formatted: usize,
    free_digits: usize,
    is_binary: bool,
    /// In digits.
    pub widest: usize,
    pub has_groups: bool,
    /// `4.096` stands for 4096.
    pub points_group: bool,
    pub as_hex: Series,
    /// Empty if they are spelled as hex.
    pub as_decimal: Series,
}

impl Evidence {
    pub fn of<'a>(fields: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let fields = Vec::from_iter(fields);
        let hex = |&field: &&'a [u8]| Some((field, numbers::hex(field)?));
        let (plain, as_hex): (Vec<_>, Vec<_>) = fields.iter().filter_map(hex).unzip();
        let digits = |field: &'a [u8]| &field[2 * usize::from(numbers::has_hex_prefix(field))..];
        let count = |test: fn(&[u8]) -> bool| plain.iter().filter(|f| test(digits(f))).count();
        let mut evidence = Self {
            numbers: plain.len(),
            prefixed: plain.iter().filter(|field| numbers::has_hex_prefix(field)).count(),
            lettered: count(|digits| digits.iter().any(u8::is_ascii_alphabetic)),
            padded: count(|digits| digits.len() >= 6 && digits[0] == b'0'),
            formatted: 0,
            free_digits: 0,
            is_binary: is_binary(&fields),
            widest: plain.iter().map(|field| digits(field).len()).max().unwrap_or(0),
            has_groups: false,
            points_group: false,
            as_hex: Series::new(as_hex),
            as_decimal: Series::new([]),
        };
        if !evidence.is_spelled_as_hex() {
            evidence.free_digits = free_digits(plain);
            evidence.weigh_as_decimal(&fields);
        }
        evidence
    }

    fn weigh_as_decimal(&mut self, fields: &[&[u8]]) {
        let grouped = Vec::from_iter(fields.iter().filter_map(|field| Grouped::whole(field)));
        let has_points =
            |n: &Grouped| n.mark == "." && (n.groups > 2 || !n.value.is_multiple_of(1000));
        let points = self.widest <= 3 && grouped.iter().any(has_points);
        self.points_group = points;
        self.has_groups = points || grouped.iter().any(|number| !number.may_be_fraction());
        self.as_decimal =
            Series::new(fields.iter().filter_map(|f| numbers::whole_number(f, points)));
        self.formatted = self.as_decimal.count().saturating_sub(self.numbers - self.lettered);
    }

    /// A few letters among many decimal numbers are slips of the hand, and must be refused.
    fn is_spelled_as_hex(&self) -> bool {
        self.prefixed > 0 || self.lettered * 20 > self.numbers
    }

    /// The base, if the numbers show it.
    pub fn radix(&self) -> Option<Radix> {
        let is_thousands = self.numbers >= 1000 && self.lettered == 0;
        if self.is_binary {
            Some(Radix::Binary)
        } else if self.is_spelled_as_hex() {
            Some(Radix::Hex)
        } else if self.is_surely_decimal() || self.is_aligned_only_as_decimal() {
            Some(Radix::Decimal)
        } else if self.padded > 0 {
            Some(Radix::Hex)
        } else {
            (self.free_digits >= LIKELY_DECIMAL || is_thousands).then_some(Radix::Decimal)
        }
    }

    /// As [`Self::radix`], in a layout whose numbers are usually hex addresses.
    pub fn address_radix(&self) -> Option<Radix> {
        let (hex, decimal) = (self.as_hex.alignment(), self.as_decimal.alignment());
        let is_aligned = self.widest >= 4 && hex >= 2 && hex > decimal;
        self.radix().or((self.lettered > 0 || is_aligned).then_some(Radix::Hex))
    }

    pub fn is_surely_decimal(&self) -> bool {
        self.formatted > 0 || self.free_digits >= SURELY_DECIMAL
    }

    /// Whether they are like 4096 and 8192, with more zero bits than chance would give.
    fn is_aligned_only_as_decimal(&self) -> bool {
        let gain = self.as_decimal.alignment().saturating_sub(self.as_hex.alignment());
        let nonzero =
            self.as_decimal.distinct().saturating_sub((self.as_decimal.min() == 0).into());
        self.lettered == 0 && gain as usize * nonzero >= if self.padded > 0 { 16 } else { 8 }
    }

    /// Whether any number has `0x` or a letter.
    pub fn has_hex_marks(&self) -> bool {
        self.prefixed + self.lettered > 0
    }

    /// Whether the base is beyond doubt, so that no note need name it.
    pub fn radix_is_plain(&self) -> bool {
        !self.is_binary && (self.prefixed == self.numbers || self.lettered * 2 > self.numbers)
    }

    /// Whether bare numbers in this base are addresses rather than pages.
    pub fn suggests_addresses(&self, radix: Radix) -> bool {
        let values = &self.as_decimal;
        // Where 64-bit programs keep their stacks and libraries.
        let is_high = values.max() >> 46 > 0;
        let is_cache_lines = (5..=7).contains(&values.alignment())
            && values.distinct() >= 16
            && values.min() >> 16 > 0;
        match radix {
            // Textbooks call pages A, B and C.
            Radix::Hex => self.widest != 1 || self.prefixed > 0,
            Radix::Binary => true,
            Radix::Decimal => is_high || is_cache_lines,
        }
    }
}

/// The digits other than 0 in which each number goes on from the most similar one before it.
fn free_digits(mut numbers: Vec<&[u8]>) -> usize {
    numbers.sort_unstable_by_key(|digits| (digits.len(), *digits));
    let mut before: &[u8] = &[];
    let new_digits = |digits: &&'_ [u8], before: &[u8]| {
        let alike = before.iter().zip(*digits).take_while(|(a, b)| a == b).count();
        let shared = if before.len() == digits.len() { alike } else { 0 };
        digits[shared..].iter().filter(|digit| matches!(digit, b'1'..=b'9')).count()
    };
    numbers.iter().map(|digits| new_digits(digits, std::mem::replace(&mut before, digits))).sum()
}

/// Whether they are of 0 and 1 only, and too long or too varied for another base.
fn is_binary(fields: &[&[u8]]) -> bool {
    let bits = Vec::from_iter(fields.iter().copied().filter(|f| numbers::binary(f).is_some()));
    if bits.is_empty() {
        return false;
    }
    let others = fields.iter().filter(|field| numbers::is_number(field)).count() - bits.len();
    let widest = bits.iter().map(|field| field.len()).max().unwrap_or(0);
    let is_prefixed = widest > 4 && bits.iter().all(|f| matches!(f, [b'0', b'b' | b'B', ..]));
    let is_long = bits.iter().filter(|field| field.len() > 16).count() > others;
    is_long || others == 0 && (is_prefixed || widest >= 6 && has_many_ones(&bits))
}

fn has_many_ones(bits: &[&[u8]]) -> bool {
    let mut values = Vec::from_iter(bits.iter().filter_map(|field| numbers::binary(field)));
    values.sort_unstable();
    values.dedup();
    // These would be hex addresses of whole pages.
    let is_round = bits.iter().all(|field| field.len() <= 8 && field.ends_with(b"000"));
    !is_round && values.iter().map(|value| value.count_ones()).sum::<u32>() >= 10
}
