//! Binary formats, from records built by their published layouts.

use super::{Folder, gzip, read, run, zip};

pub const NAMES: [&str; 5] = ["oracle-general", "lcs", "champsim", "cloudsuite", "drmemtrace"];

fn request(object: u64, size: u32, next: i64) -> Vec<u8> {
    [&[0; 4][..], &object.to_le_bytes(), &size.to_le_bytes(), &next.to_le_bytes()].concat()
}

#[test]
fn oracle_general_gives_a_page_for_each_request() {
    let file = [request(5, 512, 3), request(9, 0, -1), request(5, 512, i64::MAX)].concat();
    let outcome = read(&file, &[]);
    assert_eq!(outcome.says("size 0").accesses(), ["load 0x5000 0", "load 0x5000 0"]);
    read(&file[..60], &[]).fails("byte 48");
}

#[test]
fn hashed_object_ids_stay_distinct() {
    let ids = [1 << 63 | 5, 5, 1 << 62 | 5, 1 << 63 | 5];
    let pages = read(ids.map(|id| request(id, 1, -1)).concat(), &[]).accesses();
    assert!(pages[0] == pages[3] && pages[0] != pages[1] && pages[0] != pages[2], "{pages:?}");
}

/// An lcs file whose header promises `count` requests, each an object and an operation.
fn lcs(version: u64, count: u64, requests: &[(u64, u8)]) -> Vec<u8> {
    let mut header = [0; 1024];
    (header[0], header[1], header[3]) = (0x1234_5678_9abc_def0, version, count);
    header[1023] = header[0];
    let record = |&(object, operation): &(u64, u8)| {
        let (size, with_tenant) = ([1, 0, 0, 0], [operation, 7, 0, 0]);
        let middle = match version {
            1 => size.to_vec(),
            2 => [size, with_tenant].concat(),
            _ => [size, [0; 4], with_tenant, [60, 0, 0, 0]].concat(),
        };
        let features = vec![9; if version > 3 { 4 << (version - 4) } else { 0 }];
        [&[0; 4][..], &object.to_le_bytes(), &middle, &[0xff; 8], &features].concat()
    };
    header.into_iter().flat_map(u64::to_le_bytes).chain(requests.iter().flat_map(record)).collect()
}

#[test]
fn lcs_is_read_in_each_version() {
    let (get, set, write) = (1, 3, 13);
    let requests = [(5, get), (9, set), (5, write)];
    let loads = ["load 0x5000 0", "load 0x9000 0", "load 0x5000 0"];
    assert_eq!(read(lcs(1, 3, &requests), &[]).accesses(), loads);
    for version in 2..=8 {
        let expected = ["load 0x5000 0", "store 0x9000 0", "store 0x5000 0"];
        assert_eq!(read(lcs(version, 3, &requests), &[]).accesses(), expected, "{version}");
    }
    read(lcs(9, 3, &requests), &[]).fails("version 9");
    read(lcs(1, 4, &requests), &[]).says("fewer requests");
    read(&lcs(1, 3, &requests)[..8192 + 30], &[]).fails("byte 8216");
    read(&lcs(1, 3, &requests)[..5000], &[]).fails("header");
}

fn instruction(ip: u64, stores: [u64; 2], loads: [u64; 4]) -> Vec<u8> {
    let registers = u64::from_le_bytes([0, 0, 3, 0, 6, 25, 0, 0]);
    [ip, registers].into_iter().chain(stores).chain(loads).flat_map(u64::to_le_bytes).collect()
}

#[test]
fn champsim_gives_a_fetch_then_loads_then_stores() {
    let file = instruction(0x401000, [0, 0x7000], [0x5000, 0, 0x6000, 0]);
    let expected = ["fetch 0x401000 0", "load 0x5000 0", "load 0x6000 0", "store 0x7000 0"];
    assert_eq!(read(file, &[]).accesses(), expected);
}

#[test]
fn longer_champsim_records_are_never_misread() {
    let record = [instruction(0x401000, [0; 2], [0x5000, 0, 0, 0]), vec![0; 8]].concat();
    let file = record.repeat(8);
    assert_eq!(file.len() % 64, 0);
    read(&file, &[]).fails("72 bytes");
    read(&file, &["--format", "champsim"]).fails("byte 64");
}

#[test]
fn cloudsuite_has_four_stores_and_is_told_from_a_fork() {
    let (stores, loads, asid) = ([0x7000, 0, 0, 0x8000], [0x5000, 0, 0, 0x6000], 0x0101);
    let words = [&[0x401000, 0, 0][..], &stores, &loads, &[asid]].concat();
    let record = Vec::from_iter(words.into_iter().flat_map(u64::to_le_bytes));
    let expected =
        ["fetch 0x401000 0", "load 0x5000 0", "load 0x6000 0", "store 0x7000 0", "store 0x8000 0"];
    assert_eq!(read(record.repeat(2), &[]).accesses(), expected.repeat(2));

    let longer = |store| [instruction(0x401000, [store, 0], [0; 4]), vec![0; 32]].concat();
    read([longer(0), longer(0x7f0000)].concat().repeat(4), &[]).fails("a fork of ChampSim");
}

/// A drmemtrace file of one thread of process 100, with entries of type, size and address.
fn thread(id: u64, entries: &[(u16, u16, u64)]) -> Vec<u8> {
    let all = [&[(25, 0, 7), (22, 4, id), (24, 4, 100)], entries, &[(23, 4, id), (26, 0, 0)]];
    let bytes = |&(kind, size, address): &(u16, u16, u64)| {
        [&kind.to_le_bytes()[..], &size.to_le_bytes(), &address.to_le_bytes()].concat()
    };
    all.concat().iter().flat_map(bytes).collect()
}

#[test]
fn drmemtrace_gives_what_touches_memory() {
    let (encoding, prefetch, not_fetched) = ((47, 3, 0x9090), (2, 1, 0x9000), (29, 3, 0x1000));
    let bundle = (17, 2, 0x0502);
    let entries =
        [encoding, (10, 3, 0x1000), (0, 8, 0x5000), not_fetched, prefetch, (1, 4, 0x6000), bundle];
    let file = thread(100, &entries);
    let expected =
        ["fetch 0x1000 3", "load 0x5000 8", "store 0x6000 4", "fetch 0x1003 2", "fetch 0x1005 5"];
    assert_eq!(read(&file, &[]).accesses(), expected);

    let (first, second) = file.split_at(60);
    assert_eq!(
        read(zip(&[("chunk.0001", second), ("chunk.0000", first)]), &[]).accesses(),
        expected
    );
    read(zip(&[("chunk.0000", first), ("chunk.0002", second)]), &[]).fails("chunk.0001");
    read(first, &[]).says("no footer");
    read(thread(100, &[(999, 0, 0)]), &[]).fails("byte 36");
}

#[test]
fn a_folder_of_threads_is_merged_by_time() {
    let (at, load) = (|time| (28, 2, time), |address| (0, 1, address));
    let folder = Folder::new();
    let late = thread(101, &[at(20), load(2), at(40), load(4)]);
    let early = thread(100, &[at(10), load(1), at(30), load(3)]);
    folder.write("drmemtrace.app.1.trace.gz", gzip(&late));
    folder.write("drmemtrace.app.2.trace.zip", zip(&[("chunk.0000", &early)]));
    folder.write("serial_schedule.bin.gz", gzip(&[1; 40]));
    folder.write("cpu_schedule.bin.zip", zip(&[("0", &[1; 40]), ("1", &[1; 40])]));
    let export = || run(&["export", &folder.path(""), "--to", "csv"]);
    let expected = ["load 0x1 1", "load 0x2 1 @0.1", "load 0x3 1", "load 0x4 1 @0.1"];
    assert_eq!(export().accesses(), expected);

    folder.write("drmemtrace.app.3.trace", &late[..50]);
    export().fails("drmemtrace.app.3.trace");
}

#[test]
fn the_windows_of_a_run_follow_one_another() {
    let folder = Folder::new();
    for (window, address) in [("0000", 1), ("0001", 2), ("0010", 3)] {
        std::fs::create_dir_all(folder.path(&format!("trace/window.{window}"))).unwrap();
        // A thread's first timestamp may be the same in each window.
        let entries = [(28, 2, 10), (0, 1, address), (28, 2, 20 * address), (1, 1, address)];
        let name = format!("trace/window.{window}/drmemtrace.app.1.trace");
        folder.write(&name, thread(100, &entries));
    }
    std::fs::create_dir_all(folder.path("raw/window.0011")).unwrap();
    let export = |path| run(&["export", &folder.path(path), "--to", "csv"]);
    let expected = [1, 2, 3].map(|at| [format!("load 0x{at} 1"), format!("store 0x{at} 1")]);
    assert_eq!(export("").says("1 of its windows").accesses(), expected.concat());
    assert_eq!(export("trace").accesses(), expected.concat());
    assert_eq!(export("trace/window.0001").accesses(), expected[1]);
}
