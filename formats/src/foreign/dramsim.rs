//! DRAMSim2 and DRAMsim3: a hex address, a command and a cycle, `0x2000D5C0 READ 30`.

use super::batch::Batch;
use super::format::{Format, Syntax};
use super::overrides::{Overrides, Radix, Unit};
use super::text::{
    Cursor, Evidence, Expected, Grammar, Line, Numbering, Parsed, Reading, Sample, Series,
    kind_of_word,
};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "dramsim",
    summary: "DRAMSim2 and DRAMsim3: a hex address, a command and a cycle: `0x2000D5C0 READ 30`",
    syntax: Syntax::Text(propose),
    layout: None,
};

/// The bus commands of the `k6` traces, as both simulators take them.
const BUS_COMMANDS: [(&str, Option<AccessKind>); 9] = [
    ("P_MEM_RD", Some(AccessKind::Load)),
    ("P_MEM_WR", Some(AccessKind::Store)),
    ("P_FETCH", Some(AccessKind::Fetch)),
    ("P_LOCK_RD", Some(AccessKind::Load)),
    ("P_LOCK_WR", Some(AccessKind::Load)),
    ("BOFF", Some(AccessKind::Store)),
    ("P_INT_ACK", None),
    ("P_I/O_RD", None),
    ("P_I/O_WR", None),
];

fn bus_command(word: &[u8]) -> Option<Option<AccessKind>> {
    let known = BUS_COMMANDS.iter().find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()));
    known.map(|&(_, kind)| kind)
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let numbering = Numbering::new(Radix::Hex, Unit::Address, given);
    let is_bus = |line: &Line| bus_command(line.field(1)).is_some();
    let rows = sample.rows(|line| is_bus(line) || kind_of_word(line.field(1)).is_some());
    let has_bus_commands = rows.any(is_bus);
    let cycles = Series::of_decimals(rows.column(2));
    // Generators that want no pauses give every request the cycle 0.
    let is_sizes = cycles.is_sizes() && cycles.min() > 0;
    let has_its_words = rows.column(1).all(|word| matches!(word, b"READ" | b"WRITE" | b"IFETCH"));
    let is_clock = cycles.is_time()
        || cycles.max() == 0
        || has_its_words && cycles.is_ascending() && cycles.min() == 0;
    let has_cycles = cycles.count() > 0 && is_clock && !is_sizes;
    let has_layout = has_bus_commands || has_cycles;
    let is_hex = has_layout && Evidence::of(rows.column(0)).address_radix() == Some(Radix::Hex);
    let grammar = DramSim { numbering, has_bus_commands };
    let reading = Reading::new(grammar, numbering.unit, sample);
    Ok(reading
        .only_if(has_layout)
        .require(
            is_hex || given.radix.is_some(),
            "the first column does not look like hex addresses",
        )
        .starting_at(sample, Reading::is_sound))
}

struct DramSim {
    numbering: Numbering,
    has_bus_commands: bool,
}

impl Grammar for DramSim {
    #[inline(always)]
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        const A_CYCLE: Expected = Expected("a cycle");
        let address = self.numbering.address(cursor)?;
        let mut ahead = *cursor;
        let word = ahead.word();
        let command = kind_of_word(word).map(Some).or_else(|| bus_command(word));
        let command = command.ok_or(Expected("READ, WRITE, IFETCH or a bus command"))?;
        *cursor = ahead;
        if self.has_bus_commands {
            // As they are published, these have a time such as `1,234.5 ns`.
            cursor.byte(cursor.at).is_ascii_digit().then_some(()).ok_or(A_CYCLE)?;
            cursor.skip_rest();
        } else {
            cursor.decimal().ok_or(A_CYCLE)?;
        }
        match command {
            Some(kind) => batch.push(kind, address, 0),
            None => batch.note("bus commands that touch no memory were skipped"),
        }
        Ok(())
    }
}
