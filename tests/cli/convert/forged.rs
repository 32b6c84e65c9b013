//! Tapes and bundles whose checksums are right and whose claims are past a limit. They are built
//! from docs/tape-format.md, and read under the caps of [`super::limits`].

#![cfg(target_os = "linux")]

use sha2::{Digest, Sha256};

use super::limits::{MIB, bomb, under_caps};
use super::{Folder, zstd};

const METADATA: u16 = 1;
const BLOCKS: u16 = 2;
const CHUNK: u16 = 3;
const INDEX: u16 = 4;
const TRAILER: u16 = 5;
const FOOTER: u16 = 6;
const MANIFEST: u16 = 7;
/// An import, with no description, of addresses in bytes.
const PLAIN_METADATA: [u8; 11] = [3, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0];
/// The length 2⁴⁰ in a descriptive record.
const VAST: [u8; 9] = [253, 0, 0, 0, 0, 0, 1, 0, 0];

fn with_crc(bytes: &[u8]) -> Vec<u8> {
    [bytes, &crc(bytes)].concat()
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

fn header(tag: u16, sequence: u32, length: u32, payload: &[u8]) -> Vec<u8> {
    let kind = [tag, u16::from(tag == CHUNK)].map(u16::to_le_bytes).concat();
    let numbers = [sequence.to_le_bytes(), length.to_le_bytes(), crc(payload)].concat();
    with_crc(&[b"\xf5rec", &kind[..], &numbers, &Sha256::digest(payload)[..8]].concat())
}

fn file(magic: &[u8], records: &[(u16, &[u8])]) -> Vec<u8> {
    let mut bytes = with_crc(&[magic, &1u32.to_le_bytes()].concat());
    for (sequence, &(tag, payload)) in (0..).zip(records) {
        bytes.extend(header(tag, sequence, payload.len() as u32, payload));
        bytes.extend(payload);
    }
    bytes
}

fn unfinished_tape(records: &[(u16, &[u8])]) -> Vec<u8> {
    file(b"\x89PGTAPE\n", &[&[(METADATA, &PLAIN_METADATA[..])], records].concat())
}

/// A complete tape of one record, whose trailer counts nothing.
fn tape(tag: u16, payload: &[u8]) -> Vec<u8> {
    let end = |records: &[(u16, &[u8])]| unfinished_tape(records).len() as u64;
    let index = numbers(&[end(&[]), u64::from(tag == BLOCKS), 0]);
    let trailer = [&[253], &end(&[(tag, payload)]).to_le_bytes()[..], &[0; 48]].concat();
    let footer = end(&[(tag, payload), (INDEX, &index)]).to_le_bytes();
    unfinished_tape(&[(tag, payload), (INDEX, &index), (TRAILER, &trailer), (FOOTER, &footer)])
}

fn bundle(manifest: &[u8]) -> Vec<u8> {
    file(b"\x89PGBNDL\n", &[(MANIFEST, manifest), (FOOTER, &16u64.to_le_bytes())])
}

fn numbers(numbers: &[u64]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &(mut rest) in numbers {
        while rest >= 128 {
            bytes.push(rest as u8 | 128);
            rest >>= 7;
        }
        bytes.push(rest as u8);
    }
    bytes
}

/// A stream that is said to expand to `length` bytes.
fn claiming(length: usize, packed: &[u8]) -> Vec<u8> {
    [&numbers(&[1, length as u64, packed.len() as u64]), packed].concat()
}

fn stream(bytes: &[u8]) -> Vec<u8> {
    match zstd(bytes) {
        packed if packed.len() < bytes.len() => claiming(bytes.len(), &packed),
        _ => [&numbers(&[0, bytes.len() as u64, bytes.len() as u64]), bytes].concat(),
    }
}

/// A tape of one chunk with so many plain accesses, and these streams at their places.
fn chunk(accesses: u64, streams: &[(usize, Vec<u8>)]) -> Vec<u8> {
    let mut all = vec![stream(b""); 11];
    streams.iter().for_each(|(place, stream)| all[*place].clone_from(stream));
    tape(CHUNK, &[numbers(&[0, 0, 0, 0, accesses, 11]), all.concat()].concat())
}

fn script(entries: &[u64], text: &[u8]) -> Vec<u8> {
    chunk(0, &[(0, stream(&numbers(entries))), (1, stream(text))])
}

/// A tape of one fetch of `size` bytes.
fn fetch(size: u64) -> Vec<u8> {
    let shapes = [vec![31 << 3], numbers(&[size << 2])].concat();
    chunk(1, &[(0, stream(&[1, 0, 0, 1])), (8, stream(&shapes))])
}

#[track_caller]
fn is_refused(bytes: Vec<u8>, cause: &str) {
    let folder = Folder::new();
    let (path, out) = (folder.write("in", bytes), folder.path("out"));
    under_caps(&["replay", &path, "--frames", "8"]).fails(cause);
    under_caps(&["export", &path, "--to", "pages"]).fails(cause);
    under_caps(&["pack", &path, "--best", "-o", &out]).fails(cause);
    under_caps(&["verify", &path]).fails("at byte");
    // It may keep the sound part or find none, but it must end by itself.
    let mended = under_caps(&["repair", &path, "-o", &out]);
    assert!(matches!(mended.status, Some(0 | 1)), "{}", mended.stderr);
}

#[test]
fn forgeries_within_the_limits_are_read() {
    let folder = Folder::new();
    for bytes in [fetch(4096), script(&[5, 0, MIB as u64], &vec![b'x'; MIB])] {
        under_caps(&["export", &folder.write("in", bytes), "--to", "pages"]).bytes();
    }
}

#[test]
fn a_record_of_four_gigabytes() {
    is_refused(
        [unfinished_tape(&[]), header(CHUNK, 1, u32::MAX, b"")].concat(),
        "limit of 128 MiB",
    );
}

#[test]
fn a_chunk_of_too_many_accesses_or_events() {
    is_refused(chunk((1 << 24) + 1, &[]), "size of a chunk is past its limit");
    is_refused(script(&[10, 0].repeat((1 << 20) + 1), b""), "limit");
}

#[test]
fn streams_that_expand_too_far() {
    let packed = bomb(b"", 0);
    is_refused(chunk(0, &[(1, claiming(8192 * MIB, &packed))]), "expanded size");
    is_refused(
        chunk(0, &[1, 2].map(|place| (place, claiming(65 * MIB, &packed)))),
        "expanded size",
    );
    is_refused(chunk(0, &[(1, claiming(MIB, &packed))]), "does not expand");
}

#[test]
fn a_small_record_of_millions_of_blocks() {
    let (count, none) = (1 << 23, stream(b""));
    let [starts, lengths, shapes] = [0, 1, 1].map(|byte| stream(&vec![byte; count]));
    let payload = [numbers(&[0, count as u64, 7]), starts, lengths, shapes, none.repeat(4)];
    is_refused(tape(BLOCKS, &payload.concat()), "expands past its limit");
}

#[test]
fn a_long_name_or_list() {
    is_refused(script(&[5, 0, MIB as u64 + 1], &vec![b'x'; MIB + 1]), "length of a name");
    is_refused(script(&[11, 0, 0, 0, 0, (1 << 21) + 1], b""), "length of a list");
}

#[test]
fn a_range_of_too_many_pages() {
    is_refused(fetch((64 << 30) + 1), "limit of 64 GiB");
    is_refused(script(&[2, 0, 0, 1, 1, 0, (64 << 30) + 1], b""), "limit of 64 GiB");
}

#[test]
fn descriptions_that_claim_a_terabyte() {
    let command = [&[3], &VAST[..]].concat();
    is_refused(file(b"\x89PGTAPE\n", &[(METADATA, &command)]), "cannot be read");
    is_refused(bundle(&[&[0; 3], &VAST[..]].concat()), "cannot be read");
}

#[test]
fn a_bundle_of_too_many_tapes() {
    let member = [&b"\x01a"[..], &[0; 70]].concat();
    let manifest = [&[0, 0, 0, 251], &4097u16.to_le_bytes()[..], &member.repeat(4097)].concat();
    is_refused(bundle(&manifest), "4,096 tapes");
}
