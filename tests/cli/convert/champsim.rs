//! `record --code` and `export --to champsim`.

use super::{Folder, run};
use crate::support::{json, sample};

const SP: u8 = 6;
const FLAGS: u8 = 25;
const IP: u8 = 26;

/// ChampSim's `input_instr`, without its unused slots.
#[derive(Debug, PartialEq)]
struct Record {
    ip: u64,
    is_branch: bool,
    taken: bool,
    written: Vec<u8>,
    read: Vec<u8>,
    stores: Vec<u64>,
    loads: Vec<u64>,
}

impl Record {
    fn new(bytes: &[u8; 64]) -> Self {
        let registers = |bytes: &[u8]| bytes.iter().copied().filter(|&it| it != 0).collect();
        let addresses = |bytes: &[u8]| -> Vec<u64> {
            let words = bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes);
            words.filter(|&it| it != 0).collect()
        };
        Self {
            ip: addresses(&bytes[..8])[0],
            is_branch: bytes[8] == 1,
            taken: bytes[9] == 1,
            written: registers(&bytes[10..12]),
            read: registers(&bytes[12..16]),
            stores: addresses(&bytes[16..32]),
            loads: addresses(&bytes[32..]),
        }
    }

    /// The kind of branch that ChampSim makes of its registers.
    fn branch(&self) -> Option<&'static str> {
        let [sp, ip, flags] = [SP, IP, FLAGS].map(|it| self.read.contains(&it));
        let other = self.read.iter().any(|it| ![SP, IP, FLAGS].contains(it));
        self.written.contains(&IP).then(|| {
            match (sp, self.written.contains(&SP), ip, flags, other) {
                (false, _, _, false, false) => "jump",
                (false, _, false, false, true) => "indirect",
                (false, false, true, _, _) if self.taken => "taken",
                (false, false, true, _, _) => "untaken",
                (true, true, true, false, false) => "call",
                (true, true, true, false, true) => "indirect-call",
                (true, true, false, _, _) => "return",
                _ => "other",
            }
        })
    }
}

fn record(folder: &Folder, program: &str, flags: &[&str]) -> String {
    let (tape, program) = (folder.path(&format!("{}.tape", flags.concat())), sample(program));
    run(&[&["record", "-o", &tape], flags, &["--", program.to_str().unwrap()]].concat()).bytes();
    tape
}

fn export(tape: &str) -> Vec<Record> {
    let outcome = run(&["export", tape, "--to", "champsim"]);
    let (records, rest) = outcome.bytes().as_chunks();
    assert!(rest.is_empty());
    records.iter().map(Record::new).collect()
}

#[test]
fn champsim_infers_each_kind_of_branch() {
    let folder = Folder::new();
    let records = export(&record(&folder, "branches", &["--code"]));
    let kinds: Vec<_> = records.iter().filter_map(Record::branch).collect();
    let expected = "taken untaken taken untaken jump indirect indirect call return \
                    indirect-call return indirect-call return indirect";
    assert_eq!(kinds.join(" "), expected);
    for record in &records {
        assert_eq!(record.is_branch, record.branch().is_some(), "{record:?}");
        assert_eq!(record.taken, record.branch().is_some_and(|it| it != "untaken"), "{record:?}");
    }
    // `mov ecx, 2` and `dec ecx`.
    assert_eq!((&records[0].read[..], &records[0].written[..]), (&[][..], &[9][..]));
    assert_eq!((&records[1].read[..], &records[1].written[..]), (&[9][..], &[9, FLAGS][..]));
    let [add, _, _, _, copy @ .., _, _, _] = records.last_chunk::<10>().unwrap();
    assert!(add.loads.len() == 1 && add.loads == add.stores, "{add:?}");
    for (line, step) in (0..).zip(copy) {
        let source = copy[0].loads[0] + 64 * line;
        assert_eq!(
            (step.ip, &step.loads[..], &step.stores[..]),
            (copy[0].ip, &[source][..], &[source + 192][..])
        );
    }
    let stepped = export(&record(&folder, "branches", &["--code", "--engine", "step"]));
    let without_memory = |it: &Record| (it.ip, it.taken, it.read.clone(), it.written.clone());
    assert!(stepped.iter().map(without_memory).eq(records.iter().map(without_memory)));
}

#[test]
fn control_leaves_the_straight_line_only_at_taken_branches() {
    let folder = Folder::new();
    let tape = record(&folder, "phases", &["--code", "--limit", "300000"]);
    let records = export(&tape);
    for [this, next] in records.array_windows() {
        assert_ne!(this.branch(), Some("other"), "{this:?}");
        assert!(this.taken || next.ip.wrapping_sub(this.ip) <= 15, "{this:?} {next:?}");
    }
    let instructions = records.chunk_by(|a, b| a.ip == b.ip && !a.is_branch).count();
    assert_eq!(json(&["info", &tape])["instructions"], instructions);

    for name in ["a.champsimtrace.xz", "a.champsimtrace.gz"] {
        run(&["export", &tape, "--to", "champsim", "-o", &folder.path(name)]).bytes();
        assert!(std::fs::metadata(folder.path(name)).unwrap().len() < 8 * records.len() as u64);
        assert_eq!(json(&["info", &folder.path(name)])["instructions"], records.len());
    }
}

#[test]
fn code_is_kept_only_when_asked_for_and_never_when_redacted() {
    let folder = Folder::new();
    let tape = record(&folder, "branches", &["--code"]);
    let (cut, redacted) = (folder.path("cut.tape"), folder.path("redacted.bundle"));
    run(&["slice", &tape, "--skip", "3", "--limit", "10", "-o", &cut]).bytes();
    assert_eq!(export(&cut)[..9], export(&tape)[3..12]);
    run(&["pack", &tape, "--redact", "-o", &redacted]).bytes();
    let has_code = |tape: &str| {
        let trace = pagetape::open(tape).unwrap();
        let mut walker = pagetape::formats::Walker::default();
        for event in pagetape::formats::Trace::events(&trace).unwrap() {
            walker.accesses(&event.unwrap(), |_, _| {}).unwrap();
        }
        walker.blocks().iter().any(|block| block.code().is_some())
    };
    assert!(has_code(&tape) && json(&["info", &tape])["code"] == true);
    let without = [&[][..], &["--code", "--redact"], &["--code", "--engine", "pages"]];
    for tape in without.map(|flags| record(&folder, "branches", flags)).iter().chain([&redacted]) {
        assert!(!has_code(tape), "{tape}");
        assert_eq!(run(&["export", tape, "--to", "champsim"]).says("--code").status, Some(2));
    }
}
