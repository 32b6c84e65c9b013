//! Text as tools write it, and as people save or type it.

use pagetape_formats::foreign::FORMATS;

use super::read;

/// For each text format, a clean file and what it means.
const SAMPLES: &[(&str, &str, &[&str])] = &[
    (
        "lackey",
        "I  0040051e,3\n L 7ff000398,8\n S 7ff0003a0,4\n M 00601a40,16\n",
        &["fetch 0x40051e 3", "load 0x7ff000398 8", "store 0x7ff0003a0 4", "modify 0x601a40 16"],
    ),
    ("rw", "0041f7a0 R\n13f5e2c0 W\n", &["load 0x41f7a0 0", "store 0x13f5e2c0 0"]),
    ("rw", "W 0x41f7a0\nR 0xabc\n", &["store 0x41f7a0 0", "load 0xabc 0"]),
    ("rw", "0x41f7a0 R 4\n0xabc W 8\n", &["load 0x41f7a0 4", "store 0xabc 8"]),
    ("ucsd", "l 0x1fffff80 0\ns 0x3004d960 7\n", &["load 0x1fffff80 0", "store 0x3004d960 0"]),
    (
        "pin",
        "0x400810: R 0x602040\n0x40081a: W 0x7ffd8c7c\n#eof\n",
        &["load 0x602040 0", "store 0x7ffd8c7c 0"],
    ),
    (
        "pin",
        "0x400810: R 0x602040; TID: 0\n0x40081a: W 0x7ffd8c7c; TID: 9\n",
        &["load 0x602040 0", "store 0x7ffd8c7c 0 @0.1"],
    ),
    ("arc", "16 2 0 0\n3 1 0 1\n", &["load 0x10000 0", "load 0x11000 0", "load 0x3000 0"]),
    (
        "dinero",
        "2 408ed4\n0 10019d94\n1 7ffebac8\n",
        &["fetch 0x408ed4 0", "load 0x10019d94 0", "store 0x7ffebac8 0"],
    ),
    ("rw", "R 0x41f7a0 16\nW 0xabc 32\n", &["load 0x41f7a0 16", "store 0xabc 32"]),
    ("rw", "W 0x41f7a0 0xbeef\nR 0xabc\n", &["store 0x41f7a0 0", "load 0xabc 0"]),
    (
        "xdin",
        "i 40051e 3\nw 7ff000398 10\nc 0 0\nm 601a40 4\n",
        &["fetch 0x40051e 3", "store 0x7ff000398 16", "load 0x601a40 4"],
    ),
    (
        "dramsim",
        "0x2000A5C0 IFETCH 12\n0x1FF00FC0 WRITE  150\n0x2000A600 READ 175\n",
        &["fetch 0x2000a5c0 0", "store 0x1ff00fc0 0", "load 0x2000a600 0"],
    ),
    (
        "ramulator",
        "3 1048576\n0 1048640 2097152\n",
        &["load 0x100000 0", "load 0x100040 0", "store 0x200000 0"],
    ),
    ("gem5", "r,1048576,64,500\nw,4096,8,1500\n", &["load 0x100000 64", "store 0x1000 8"]),
    (
        "qemu",
        "0, 0x40a0, 0xe5930010, \"ldr r0, [r3, #16]\", load, 0x0001f0e4\n\
         1, 0x40a4, 0xe1a00000, \"nop\"\n",
        &["fetch 0x40a0 0", "load 0x1f0e4 0", "fetch 0x40a4 0 @0.1"],
    ),
    (
        "msr",
        "128166372003061629,web,0,Read,8192,512,133\n128166372016382155,web,1,Write,8192,4096,70\n",
        &["load 0x2000 512", "store 0x2000 4096 @1.1"],
    ),
    ("pages", "16\n*\n0\n255\n", &["load 0x10000 0", "load 0x0 0", "load 0xff000 0"]),
    ("addresses", "0x7ffd8c7c\n0x40a0\n", &["load 0x7ffd8c7c 0", "load 0x40a0 0"]),
    (
        "csv",
        "size,op,address\n4,read,0x40a0\n8,write,0x7ffd8c7c\n",
        &["load 0x40a0 4", "store 0x7ffd8c7c 8"],
    ),
];

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// The ways in which one file gets saved.
fn savings(clean: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let separated = |by: &str| -> String {
        let fields = |line: &str| -> String {
            line.split([' ', ',']).filter(|field| !field.is_empty()).collect::<Vec<_>>().join(by)
        };
        clean.lines().map(|line| fields(line) + "\n").collect()
    };
    let texts = [
        ("a mark and CRLF", marked.clone()),
        ("CR", clean.replace('\n', "\r")),
        ("capitals", clean.to_uppercase()),
        ("small letters", clean.to_lowercase()),
        ("tabs", separated("\t")),
        ("commas", separated(",")),
        ("commas and spaces", separated(", ")),
        ("semicolons", separated(";")),
        ("no 0x", clean.replace("0x", "")),
        ("a title", format!("Trace for lab 3, März 2024\n\n{clean}")),
        ("comments", format!("# made by hand\n{}", clean.replace('\n', "\n// next\n"))),
        ("blank lines", format!("\n{}", clean.replace('\n', " \n\n \t\n"))),
        ("no final newline", clean.trim_end().to_owned()),
    ];
    let wide = [
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(clean, u16::to_le_bytes)),
    ];
    texts.into_iter().map(|(name, text)| (name, text.into_bytes())).chain(wide).collect()
}

#[test]
fn every_format_has_a_sample_and_a_row_in_the_manual() {
    let manual = include_str!("../../../docs/formats.md");
    for name in FORMATS.iter().map(|format| format.name()) {
        let is_tested = super::binary::NAMES.contains(&name) || super::perf::NAMES.contains(&name);
        assert!(is_tested || SAMPLES.iter().any(|sample| sample.0 == name), "{name}");
        assert!(manual.contains(&format!("| `{name}` |")), "{name}");
    }
}

#[test]
fn each_format_is_detected_or_named() {
    for &(format, text, expected) in SAMPLES {
        assert_eq!(read(text, &[]).accesses(), expected, "{format}");
        assert_eq!(read(text, &["--format", format]).accesses(), expected, "{format}");
    }
}

#[test]
fn saving_a_file_another_way_changes_nothing() {
    for &(format, text, expected) in SAMPLES {
        for (way, bytes) in savings(text) {
            let outcome = read(bytes, &[]);
            assert_eq!(outcome.status, Some(0), "{format} with {way}: {}", outcome.stderr);
            assert_eq!(outcome.accesses(), expected, "{format} with {way}");
        }
    }
}

#[test]
fn a_header_above_a_known_layout_changes_nothing() {
    let expected = ["load 0x41f7a0 0", "store 0x13f5e2c0 0"];
    for header in ["address op", "Address\tR/W", "addr,type", "where what"] {
        assert_eq!(read(format!("{header}\n0041f7a0 R\n13f5e2c0 W\n"), &[]).accesses(), expected);
    }
}

#[test]
fn a_bad_line_is_refused_by_its_number() {
    for &(format, text, _) in SAMPLES {
        let text = text.replace("#eof\n", "");
        for bad in ["oops", "-5", "1ffffffffffffffff R", "#N/A"] {
            let line = text.lines().count() + 2;
            let last = text.lines().last().unwrap();
            let outcome = read(format!("{text}\n{bad}\n{last}\n"), &[]);
            assert_eq!(outcome.status, Some(1), "{format} took `{bad}`");
            outcome.says(&format!("standard input: line {line}: ")).says(bad);
        }
    }
}

#[test]
fn lines_are_counted_across_buffers() {
    for newline in ["\n", "\r\n", "\r"] {
        let text = format!("0041f7a0 R{newline}").repeat(70_000) + "0041f7a0 Q";
        read(text, &[]).fails("line 70001: expected R or W, but found `Q`");
    }
}

#[test]
fn a_mistyped_first_line_is_no_title() {
    read("0041g7a0 R\n13f5e2c0 W\n13f5e2c0 W\n", &[]).fails("line 1: ");
    read("0041f7a0 Q\n13f5e2c0 W\n13f5e2c0 W\n", &[]).fails("line 1: ");
    read("0041f7a0 RR\n13f5e2c0 W\n13f5e2c0 W\n", &[]).fails("line 1: ");
    read("pages: 7 0 1 2 0 3\n0 4 2 3 0\n", &[]).fails("line 1");
    read("1O\n2\n3\n", &[]).fails("line 1: ");
}

#[test]
fn a_lost_newline_is_not_taken_for_a_remark() {
    read(" L 10,4\n L 20,4 S 30,4\n", &[]).fails("line 2: ");
    read("2 408ed4\n0 10019d94 1 7ffebac8\n", &[]).fails("line 2: ");
}

#[test]
fn what_is_skipped_is_said() {
    read("My trace\n0041f7a0 R\n", &[]).says("skipped line 1 as a heading: `My trace`");
    read(" L 10,4 miss\n", &[]).says("text after the size was ignored");
    read("address,cost\n0x10,3\n", &[]).says("ignored the columns `cost`");
}

#[test]
fn valgrinds_own_lines_are_no_accesses() {
    let log = "==71== Lackey, an example tool\n==71== \nI  0401ab70,3\n--71-- warning\n S 1ffe,8\n";
    assert_eq!(read(log, &[]).accesses(), ["fetch 0x401ab70 3", "store 0x1ffe 8"]);
    read("==71== Lackey, an example tool\n", &[]).fails("--trace-mem=yes");
}

#[test]
fn a_guess_is_said_with_the_flag_that_changes_it() {
    let guessed = read("10\n20\n", &[]);
    guessed.says("decimal page numbers").says("--radix hex").says("--unit address");
    assert_eq!(guessed.accesses(), ["load 0xa000 0", "load 0x14000 0"]);

    let told = read("10\n20\n", &["--radix", "hex", "--unit", "address"]);
    assert_eq!(told.accesses(), ["load 0x10 0", "load 0x20 0"]);
    assert_eq!(told.stderr, "");
    assert_eq!(read("10\n", &["--unit", "512"]).accesses(), ["load 0x1400 0"]);
    read("10 R\n20 W\n", &[]).says("hex addresses").says("--radix decimal");
    assert_eq!(read("0041f7a0 R\n", &[]).stderr, "");
}

#[test]
fn hex_far_down_a_decimal_list_is_refused() {
    read("10\n".repeat(50_000) + "1f\n", &[]).fails("line 50001: ").says("--radix hex");
}

#[test]
fn a_table_without_names_is_not_guessed_at() {
    read("17,4096,3\n18,8192,9\n", &[]).fails("names its columns");
}

#[test]
fn a_list_may_stand_on_one_line() {
    let expected = ["load 0x7000 0", "load 0x0 0", "load 0x1000 0"];
    assert_eq!(read("7, 0, 1\n", &[]).accesses(), expected);
    assert_eq!(read("[7, 0, 1]", &[]).accesses(), expected);

    let pages = super::random_pages(200_000);
    let line = format!("My pages\n[{}]\n", pages.replace('\n', ", "));
    let export = |text: &str| super::run_piped(&["export", "-", "--to", "pages"], text);
    assert!(line.len() > 1 << 20 && export(&line).text() == pages);
    export(&(line + "oops")).fails("line 3: ");
}

#[test]
fn spreadsheets_are_read_unless_they_lost_digits() {
    let table = "\"Note\";\"Page\";\"PID\"\n\"a;b\";12.0;70\n;1.3E+01;71\n;;\n";
    assert_eq!(read(table, &[]).accesses(), ["load 0xc000 0", "load 0xd000 0 @1.1"]);
    read("address,op\n4096,R\n1.40737E+14,W\n", &[]).fails("line 3: ");
    read("address,op\n4096,R\n,W\n", &[]).fails("line 3: ");
    read("address,op\n4096,R\n8,192,W\n", &[]).fails("line 3: ");
}

#[test]
fn numpys_floats_are_read_when_they_are_whole() {
    let text = "# page\n1.200000000000000000e+01\n0.000000000000000000e+00\n";
    assert_eq!(read(text, &[]).accesses(), ["load 0xc000 0", "load 0x0 0"]);
    assert_eq!(read("12.0\n0.0\n", &[]).accesses(), ["load 0xc000 0", "load 0x0 0"]);
    read("12\n12.5\n", &[]).fails("line 2: ");
    read("12\n4.000\n", &[]).fails("line 2: ");
}

#[test]
fn a_wrong_cell_is_shown_whole() {
    read("op,address\nR,\"2,985,10\"\n", &[]).fails("found `2,985,10`");
    read("address,note\n1,\"two\n2,lines\"\n", &[]).fails("line 2: expected a closing quote");
    read("op,address\n", &[]).fails("no rows");
}

#[test]
fn what_is_no_trace_is_named() {
    read("", &[]).fails("empty");
    read("# nothing yet\n", &[]).fails("no references");
    read("\x7fELF\x02\x01\x01\0\0\0", &[]).fails("pagetape run");
    read("<!doctype html><title>404</title>", &[]).fails("web page");
    read("Dear reader,\nthis is prose.\n", &[]).fails("--format");
}
