//! `export` and `import`.

use std::io::Read;
use std::process::{Command, Stdio};

use super::{Folder, Outcome, random_pages, read, run, run_piped};
use crate::support::json;

/// A fetch, a load that straddles two pages, and a read-modify-write.
const LACKEY: &str = "I  00401000,3\n L 00005ffe,4\n M 00401008,8\n";

fn export(input: &str, format: &str, flags: &[&str]) -> Outcome {
    run_piped(&[&["export", "-", "--to", format], flags].concat(), input)
}

#[test]
fn each_format_is_written_as_its_tools_expect() {
    let csv = "process,thread,kind,address,size,page_order\n\
               0,0,fetch,0x401000,3,\n0,0,load,0x5ffe,4,\n0,0,modify,0x401008,8,\n";
    for (format, expected) in [
        ("lackey", LACKEY),
        ("csv", csv),
        ("pages", "1025\n5\n6\n1025\n"),
        ("rw", "00401000 R\n00005ffe R\n00006000 R\n00401008 W\n"),
        ("dinero", "2 00401000\n0 00005ffe\n0 00006000\n1 00401008\n"),
    ] {
        assert_eq!(export(LACKEY, format, &[]).text(), expected);
    }
    assert_eq!(export(LACKEY, "pages", &["--page-size", "2M", "--data-only"]).text(), "0\n2\n");
    assert_eq!(export(LACKEY, "champsim", &[]).status, Some(2));
}

#[test]
fn oracle_general_points_at_each_next_use() {
    let mut random = fastrand::Rng::with_seed(1);
    let pages: Vec<u64> = (0..70_000).map(|_| random.u64(..100)).collect();
    let outcome = export(
        &pages.iter().map(|page| format!("{page}\n")).collect::<String>(),
        "oracle-general",
        &[],
    );
    assert_eq!(outcome.bytes().len(), 24 * pages.len());
    for (index, record) in outcome.bytes().chunks(24).enumerate() {
        let distance = pages[index + 1..].iter().position(|&page| page == pages[index]);
        let next = distance.map_or(-1, |distance| (index + distance + 2) as i64);
        let expected = [&pages[index].to_le_bytes()[..], &[1, 0, 0, 0], &next.to_le_bytes()];
        assert_eq!(record[4..], expected.concat(), "record {index}");
    }
}

#[test]
fn a_string_instruction_keeps_the_order_of_its_pages() {
    let copy = "kind,address,size,page_order\nload,0x1800,8192,alternate\nstore,0x8000,8192,\n\
                load,0x1000,8192,alternate-down\nstore,0x8000,12288,down\n";
    let pages = export(copy, "pages", &[]).text().replace('\n', " ");
    assert_eq!(pages, "1 8 2 9 3 2 10 1 9 8 ");
    export(copy, "lackey", &[]).says("order");
}

#[test]
fn processes_stay_apart_or_the_loss_is_said() {
    let two = "pid,address\n70,0x5000\n71,0x5000\n70,0x5000\n";
    assert_eq!(export(two, "pages", &[]).text(), format!("5\n{}\n5\n", 5 + (1u64 << 36)));
    export(two, "rw", &[]).says("does not tell processes apart");
}

#[test]
fn every_export_replays_as_its_source() {
    let mut random = fastrand::Rng::with_seed(2);
    let row = |_| {
        let kind = ["fetch", "load", "store", "modify"][random.usize(..4)];
        let (address, size) = (random.u64(..1 << 16), random.u64(..1 << 14));
        let rest = format!("store,{:#x},{size},down\n", random.u64(..1 << 16));
        match random.u8(..8) {
            0 => format!("load,{address:#x},{size},alternate-down\n{rest}"),
            _ => format!("{kind},{address:#x},{},\n", size % 64),
        }
    };
    let rows: String = (0..3000).map(row).collect();
    let folder = Folder::new();
    let tape = folder.import("a.tape", format!("kind,address,size,page_order\n{rows}"));
    let counts = |trace: &str| {
        let result = &json(&["replay", trace, "--policy", "lru", "--frames", "3"])["results"][0];
        ["references", "faults", "writebacks"].map(|field| result[field].as_u64().unwrap())
    };
    let expected = counts(&tape);
    for (format, kept) in
        [("csv", 3), ("rw", 3), ("dinero", 3), ("pages", 2), ("oracle-general", 2), ("lcs", 3)]
    {
        run(&["export", &tape, "--to", format, "-o", &folder.path(format)]).bytes();
        assert_eq!(counts(&folder.path(format))[..kept], expected[..kept], "{format}");
    }
}

#[test]
fn import_keeps_every_access_and_its_thread() {
    let table =
        "pid,tid,op,address,size\n7,7,fetch,0x1000,2\n7,8,M,0xffffffffff600000,8\n9,9,W,0x0,0\n";
    let folder = Folder::new();
    let tape = folder.import("a.tape", table);
    assert_eq!(run(&["export", &tape, "--to", "csv"]).text(), read(table, &[]).text());
    let info = json(&["info", &tape]);
    let counts =
        ["processes", "threads", "instructions", "loads", "stores"].map(|field| &info[field]);
    assert_eq!(counts, [2, 3, 1, 1, 2]);
    run_piped(&["verify", "-"], run_piped(&["import", "-", "-o", "-"], table).bytes()).bytes();
}

#[test]
fn a_failure_leaves_the_output_as_it_was() {
    let folder = Folder::new();
    let (output, bad) = (folder.write("out", "precious"), random_pages(50_000) + "oops\n");
    run_piped(&["import", "-", "-o", &output], &bad).fails("line 50001");
    export(&bad, "rw", &["-o", &output]).fails("line 50001");
    assert_eq!(std::fs::read_to_string(&output).unwrap(), "precious");
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
}

#[test]
fn a_closed_pipe_ends_an_export_quietly() {
    let folder = Folder::new();
    let trace = folder.write("long", LACKEY.repeat(50_000));
    let mut command = Command::new(env!("CARGO_BIN_EXE_pagetape"));
    command
        .args(["export", &trace, "--to", "lackey"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}
