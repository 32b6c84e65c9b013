//! A file is read only if every column is explained, and otherwise refused with a guess.

use super::{Outcome, read};

fn lines(count: u64, line: impl Fn(u64) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

/// The list that a refusal offers for `--columns`.
#[track_caller]
fn offered(refusal: &Outcome) -> &str {
    let (_, rest) = refusal.fails("guess:").stderr.split_once("`--columns ").unwrap();
    rest.split('`').next().unwrap()
}

#[test]
fn numbers_without_a_hex_letter_are_decimal_once_chance_is_ruled_out() {
    for (count, stride, width) in [(3000, 7, 0), (40, 1237, 0), (3, 4096, 0), (200, 37, 10)] {
        let address = |index| 1_048_576 + index * stride;
        let text = lines(count, |index| format!("W {:0width$}", address(index)));
        let expected = Vec::from_iter((0..count).map(|i| format!("store {:#x} 0", address(i))));
        assert_eq!(read(text, &[]).says("decimal addresses").accesses(), expected);
    }
    let list = lines(40, |index| (1_048_576 + 64 * index).to_string());
    assert_eq!(read(list, &[]).accesses()[1], "load 0x100040 0");
}

#[test]
fn a_few_round_or_padded_numbers_stay_hex() {
    assert_eq!(read("1000 R\n3000 W\n", &[]).accesses(), ["load 0x1000 0", "store 0x3000 0"]);
    assert_eq!(read("00447728 R\n", &[]).accesses(), ["load 0x447728 0"]);
}

#[test]
fn a_base_that_is_open_must_be_given() {
    let text = "12345 R\n67891 W\n";
    read(text, &[]).fails("--radix hex or --radix decimal");
    assert_eq!(read(text, &["--radix", "hex"]).accesses(), ["load 0x12345 0", "store 0x67891 0"]);
}

#[test]
fn a_unit_that_is_open_must_be_given() {
    let unaligned = lines(99, |index| format!("{} R", 60_001 - 607 * index));
    let strided = lines(99, |index| (1_048_576 + 8 * index).to_string());
    for (text, first) in [(unaligned, "load 0xea61 0"), (strided, "load 0x100000 0")] {
        read(&text, &[]).fails("--unit says");
        assert_eq!(read(&text, &["--unit", "address"]).accesses()[0], first);
    }
}

#[test]
fn small_numbers_are_pages_and_a_count_may_stand_above_them() {
    let outcome = read("64\nR 1\nW 17\n", &[]);
    assert_eq!(outcome.says("skipped line 1").accesses(), ["load 0x1000 0", "store 0x11000 0"]);
    assert_eq!(
        read("3\n7 0 1\n", &[]).accesses(),
        ["load 0x7000 0", "load 0x0 0", "load 0x1000 0"]
    );
}

#[test]
fn a_first_row_with_one_bad_cell_is_no_title() {
    read("r,NaN,64,0\nw,4096,64,500\nr,8192,64,900\n", &[]).fails("line 1: ");
    assert_eq!(read("64 4\n2\nR 1\nW 17\n", &[]).says("lines 1 to 2").accesses().len(), 2);
}

#[test]
fn binary_is_detected_or_named() {
    let expected = ["load 0x11003 0", "load 0x12004 0"];
    let text = "00000000000000010001000000000011\n00000000000000010010000000000100\n";
    assert_eq!(read(text, &[]).says("binary addresses").accesses(), expected);
    let short = "0001101100000011 R\n0010011100000101 W\n";
    assert_eq!(read(short, &[]).accesses(), ["load 0x1b03 0", "store 0x2705 0"]);
    let flags = ["--radix", "binary"];
    assert_eq!(read("101\n0b11\n", &flags).accesses(), ["load 0x5 0", "load 0x3 0"]);
    assert_eq!(read("page,op\n101,W\n", &flags).accesses(), ["store 0x5000 0"]);
    read("101\n102\n", &flags).fails("line 2: expected a binary number");
}

#[test]
fn thousands_may_be_separated() {
    for mark in [",", ".", " ", "'", "\u{a0}", "\u{202f}"] {
        let [first, second] = ["1_048_576", "1_052_672"].map(|number| number.replace('_', mark));
        for text in [
            format!("R {first}\nW {second}\n"),
            format!("op;address\nR;{first}\nW;{second}\n"),
            format!("op,address\nR,\"{first}\"\nW,\"{second}\"\n"),
        ] {
            assert_eq!(
                read(&text, &[]).accesses(),
                ["load 0x100000 0", "store 0x101000 0"],
                "{text}"
            );
        }
        let pages = read(format!("7\n4{mark}096\n"), &[]);
        assert_eq!(pages.accesses(), ["load 0x7000 0", "load 0x1000000 0"]);
    }
    // These could as well be a process and a page.
    read("1,234\n2,345\n1,234\n", &[]).fails("--columns");
}

#[test]
fn a_refusal_shows_the_first_lines_and_a_flag_that_works() {
    let text = "70 1\n70 2\n90 1\n70 1\n90 3\n";
    let refusal = read(text, &[]);
    refusal.says("  line 1:  70   1\n").says("  guess:   pid  page\n");
    let expected = [
        "load 0x1000 0",
        "load 0x2000 0",
        "load 0x1000 0 @1.1",
        "load 0x1000 0",
        "load 0x3000 0 @1.1",
    ];
    assert_eq!(read(text, &["--columns", offered(&refusal)]).accesses(), expected);
}

#[test]
fn layouts_that_only_resemble_a_format_are_refused() {
    let page = |index| 10 + index * 7 % 11;
    let address = |index| 0x7f3a_0000_0000 + page(index) * 0x1a08;
    let kind = |index| if index % 3 == 0 { "W" } else { "R" };
    let files = [
        (lines(30, |i| format!("{} {}", i % 2, page(i))), "thread,page"),
        (lines(30, |i| format!("{} {}", page(i), i % 2)), "page,kind"),
        (lines(30, |i| format!("{} {:x}", i % 4, address(i))), "thread,address"),
        (lines(30, |i| format!("{} {:#x} {}", i % 2, address(i), kind(i))), "thread,address,kind"),
        (lines(30, |i| format!("{} {}", 1 + i % 3, address(i))), "pid,address"),
        (
            lines(30, |i| format!("{:#x} {} {}", address(i), kind(i), 700 + i % 3)),
            "address,kind,pid",
        ),
        (
            lines(30, |i| format!("{} {:#x} {:#x}", kind(i), address(i), 0xabd + i)),
            "kind,address,-",
        ),
        (lines(30, |i| format!("{}.5,{},{}", i, kind(i), page(i))), "-,kind,page"),
        (
            lines(30, |i| format!("{},{},{},8192,{}", i % 3, kind(i), page(i) << 30, 900 * i)),
            "volume,kind,offset,size,-",
        ),
        (lines(30, |i| format!("user{}", page(i))), "key"),
        (lines(30, |i| format!("{} {} {}", i, page(i), 900 + 37 * i % 29)), "-,page,-"),
        (
            lines(30, |i| format!("{}: {} {:#x}", 11 + i % 2, kind(i), address(i))),
            "pid,kind,address",
        ),
        (lines(30, |i| format!("L {:x},{}", address(i), 700 * i)), "kind,address,-"),
    ];
    for (text, columns) in files {
        assert_eq!(offered(&read(&text, &[])), columns, "{text}");
        assert_eq!(read(&text, &["--columns", columns]).accesses().len(), 30, "{text}");
    }
}
