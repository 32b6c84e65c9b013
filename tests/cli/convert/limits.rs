//! Input past a limit is refused within 256 MiB of data and a few seconds of processor time.

#![cfg(target_os = "linux")]

use super::{Folder, Outcome, gzip, xz, zstd};
use crate::support::TIME_LIMIT;

pub const MIB: usize = 1 << 20;

pub fn under_caps(args: &[&str]) -> Outcome {
    let mut shell = assert_cmd::Command::new("sh");
    shell.args(["-c", "ulimit -d 262144 && ulimit -t 10 && exec \"$@\" >/dev/null", "sh"]);
    Outcome::of(shell.arg(env!("CARGO_BIN_EXE_pagetape")).args(args).timeout(TIME_LIMIT))
}

fn capped(file: impl AsRef<[u8]>, format: &str) -> Outcome {
    under_caps(&["export", &Folder::new().write("in", file), "--to", format])
}

/// `start`, then 8 GiB of `filler`.
pub fn bomb(start: &[u8], filler: u8) -> Vec<u8> {
    [zstd(start), zstd(&vec![filler; 4 * MIB]).repeat(2048)].concat()
}

#[test]
fn an_endless_line() {
    capped(bomb(b"0041f7a0 R\n", b'7'), "rw").fails("line 2: it is longer than the limit");
    capped(bomb(b"address,", b'n'), "rw").fails("limit");
}

#[test]
fn endless_nothing() {
    let comments = zstd(format!("#{}\n", " ".repeat(4094)).repeat(1024).as_bytes()).repeat(2048);
    capped([zstd(b"0041f7a0 R\n"), comments].concat(), "rw").fails("without a reference");
}

#[test]
fn a_compressed_tape_that_would_fill_the_disk() {
    capped(bomb(b"\x89PGTAPE\n", 0), "rw").fails("expands more than");
}

#[test]
fn compression_without_end() {
    let nested = (0..8).fold(b"1\n".to_vec(), |bytes, _| gzip(&bytes));
    capped(nested, "rw").fails("compressed more than 3 times");
}

#[test]
fn a_window_larger_than_memory() {
    // A frame's sixth byte gives its window, here 2 GiB. One raw block follows.
    let frame = b"\x28\xb5\x2f\xfd\0\xa8\x11\0\x001\n";
    capped(frame, "rw").fails("memory");

    // The block header of an xz file gives the dictionary, here 4 GiB, under a CRC-32.
    let mut file = xz(b"1\n");
    file[16] = 40;
    let mut crc = flate2::Crc::new();
    crc.update(&file[12..20]);
    file[20..24].copy_from_slice(&crc.sum().to_le_bytes());
    capped(file, "rw").fails("memory");
}

#[test]
fn a_range_of_too_many_pages() {
    capped("1 1 0 0\n1 4000000000 0 1\n", "pages").fails("line 2: ").says("1,048,576 pages");
    capped(" L 10,4\n L 10,18446744073709551615\n", "pages").fails("line 2: ").says("64 GiB");
    capped("page\n1\n4503599627370496\n", "pages").fails("line 3: ").says("64 bits");
}

#[test]
fn too_many_threads() {
    let rows: String = (0..70_000).map(|thread| format!("{thread},0x10\n")).collect();
    capped(format!("tid,address\n{rows}"), "rw").fails("line 65538: ").says("65,536 threads");
}

#[test]
fn a_long_file_needs_no_more_memory() {
    // 20 million accesses, which would take 480 MB if they were kept.
    let runs: String = (0..20).map(|line| format!("1 1000000 0 {line}\n")).collect();
    capped(runs, "lackey").bytes();
}
