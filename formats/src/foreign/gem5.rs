//! gem5's packet traces, as its `util/decode_packet_trace.py` prints them, all in decimal:
//! `[id,]command,address,size[,flags],tick[,pc]`.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{Cursor, Expected, Grammar, Numbering, Parsed, Reading, Sample, Series, numbers};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "gem5",
    summary: "gem5's decoded packets: r or w, address, size and tick: `r,1048576,64,1000`",
    syntax: Syntax::Text(propose),
    layout: None,
};

/// Packets seldom exceed a cache line. Disk traces have larger sizes, and a disk in place of the id.
const LARGEST_PACKET: u64 = 256;

/// Why a packet trace that is still binary is refused. Its header follows the mark and a length.
pub(super) fn undecoded(head: &[u8]) -> Option<String> {
    matches!(head, [b'g', b'e', b'm', b'5', _, 0x0a, ..] if head.iter().take(256).any(|&b| b < 9))
        .then(|| {
            "it is one of gem5's binary traces; decode it with util/decode_packet_trace.py".into()
        })
}

fn is_command(field: &[u8]) -> bool {
    matches!(field, [letter] if b"rwuRWU".contains(letter))
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Decimal, Unit::Address, given);
    let with_command_at =
        |at: usize| sample.rows(|line| line.fields.len() > at + 3 && is_command(line.field(at)));
    let at = usize::from(with_command_at(1).0.len() > with_command_at(0).0.len());
    let rows = with_command_at(at);
    let sizes = Series::of_decimals(rows.column(at + 2));
    // Flags come before the tick and the pc after it, so it is one of these two.
    let is_ticks = |index| {
        let ticks = Series::new(rows.0.iter().filter_map(|row| numbers::decimal(row.field(index))));
        ticks.is_time()
            || ticks.is_ascending() && (ticks.count() == 1 || ticks.max() - ticks.min() >= 500)
    };
    let last_fields = rows.0.iter().filter_map(|row| row.fields.last().copied());
    let stands_still =
        rows.all(|row| row.fields.len() == at + 4) && Series::of_decimals(last_fields).max() == 0;
    let has_ticks = is_ticks(at + 3) || is_ticks(at + 4) || stands_still;
    let largest = if at == 0 { 4096 } else { LARGEST_PACKET };
    Ok(Reading::new(Packets(numbering), numbering.unit, sample)
        .only_if(!rows.is_empty())
        .require(sizes.max() <= largest && sizes.min() > 0, "the sizes are not a packet's")
        .require(has_ticks, "no column rises as the tick does"))
}

struct Packets(Numbering);

impl Grammar for Packets {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        let _id = cursor.decimal();
        let command = cursor.letter(|letter| is_command(&[letter]).then_some(letter));
        let command = command.ok_or(Expected("r, w or u"))?;
        let address = self.0.address(cursor)?;
        let size = cursor.size()?;
        cursor.decimal().ok_or(Expected("a tick"))?;
        let _others = cursor.decimal().and_then(|_| cursor.decimal());
        if command == b'u' {
            batch.note(
                "packets marked u, whose command the decoder does not name, were read as loads",
            );
        }
        batch.push(
            if command == b'w' { AccessKind::Store } else { AccessKind::Load },
            address,
            size,
        );
        Ok(())
    }
}
