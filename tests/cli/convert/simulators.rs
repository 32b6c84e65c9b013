//! The variants that simulators' own readers and writers allow.

use super::read;

#[track_caller]
fn check(text: &str, expected: &[&str]) {
    assert_eq!(read(text, &[]).accesses(), expected);
}

#[test]
fn dramsim_has_bus_commands_and_needs_no_prefix_or_pauses() {
    let k6 =
        "0x1000A0 P_FETCH 10\n0x0 P_INT_ACK 12\n0x2000B0 P_MEM_WR 15\n0x30 P_MEM_RD 1,020.5 ns\n";
    check(k6, &["fetch 0x1000a0 0", "store 0x2000b0 0", "load 0x30 0"]);
    for text in ["1f40c0 READ 0\n2a0000 WRITE 0\n", "0x1f40c0 READ 100\n0x2a0000 WRITE 250\n"] {
        check(text, &["load 0x1f40c0 0", "store 0x2a0000 0"]);
    }
    check(
        &format!("0x10 write {}\n0x20 read\n", "ab".repeat(32)),
        &["store 0x10 0", "load 0x20 0"],
    );
}

#[test]
fn ramulator_has_four_kinds_of_trace() {
    let loads = ["load 0x100000 0", "load 0x100040 0", "load 0x200000 0", "load 0x100000 0"];
    check("0 1048576\n14 1048640\n2 2097152\n301 1048576\n", &loads);
    check("0 0x100000\n14 0x100040\n2 0x200000\n301 0x100000\n", &loads);
    let unfiltered = read("0 1048576 R\n14 1048640 W\n2 2097152 R\n301 1048576 R\n", &[]);
    assert_eq!(unfiltered.accesses()[..2], ["load 0x100000 0", "store 0x100040 0"]);
    check("1 1048576 2097152\n", &["load 0x100000 0", "store 0x200000 0"]);
    check("LD 1048576\nST 1048640\n", &["load 0x100000 0", "store 0x100040 0"]);
    check("0x12345680 R\n0x4cbd56c0 W\n", &["load 0x12345680 0", "store 0x4cbd56c0 0"]);
}

#[test]
fn gem5_may_add_an_id_flags_and_a_pc() {
    for text in [
        "r,4096,64,256,1000\nw,8192,4,0,2500\n",
        "r,4096,64,1000,4194400\nw,8192,4,2500,4194304\n",
        "71,r,4096,64,256,1000,4194400\n72,w,8192,4,0,2500\n",
        "u,4096,64,1000\nw,8192,4,2500\n",
    ] {
        check(text, &["load 0x1000 64", "store 0x2000 4"]);
    }
    read(b"gem5\x20\x0a\x06system\x10\x00\x18\x01", &[]).fails("decode_packet_trace.py");
}

#[test]
fn qemu_may_add_devices_and_registers() {
    let text = "0, 0xa14, 0xf87f42b, \"push {r4, lr}\", store, 0x2000fff8, RAM, store, 0x2000fffc, \
                RAM, sp -> 0x2000fff8\n0, 0xa18, 0x6818, \"ldr r0, [r3]\", load, 0x40011000, pl011\n";
    let expected = [
        "fetch 0xa14 0",
        "store 0x2000fff8 0",
        "store 0x2000fffc 0",
        "fetch 0xa18 0",
        "load 0x40011000 0",
    ];
    assert_eq!(read(text, &[]).says("physical").accesses(), expected);
    read(format!("{text}0, 0xa1a, 0x6818, \"ldr r0, [r3]\", load\n"), &[]).fails("line 3: ");
}

#[test]
fn extended_din_is_told_from_decimal_sizes() {
    check("r 1ff4 20\nw 0x5ff4 0x8 a comment\n", &["load 0x1ff4 32", "store 0x5ff4 8"]);
    check("r 1ff4 32\nw 5ff4 16\n", &["load 0x1ff4 32", "store 0x5ff4 16"]);
    check("r 1ff4 4\nm 5ff4 4\n", &["load 0x1ff4 4", "load 0x5ff4 4"]);
    check("i 400000 4\nr 1ff4 18\n", &["fetch 0x400000 4", "load 0x1ff4 24"]);
    check("i 400000 a\nv 0 0\n", &["fetch 0x400000 10"]);
}
