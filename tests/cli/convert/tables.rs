//! Tables whose columns a header or `--columns` names.

use super::{Folder, read, run};

#[test]
fn columns_name_a_file_whatever_separates_its_fields() {
    let expected = ["load 0x5000 0", "store 0x5000 0 @1.1"];
    for text in [
        "7 5 x R\n9 5 y W\n",
        "7,5,\"x, y\",R\n9,5,,W\n",
        "7\t5\tx y\tR\n9\t5\t12:00\tW\n",
        "7: 5 x,R\n9: 5 y,W\n",
        "My trace\nwho;where;why;how\n7;5;x;R\n9;5;y;W\n",
        "page,pid,size,kind\n7,5,x,R\n9,5,y,W\n",
    ] {
        assert_eq!(read(text, &["--columns", "pid,page,-,kind"]).accesses(), expected, "{text}");
    }
    assert_eq!(read("1 0x10\n", &["--columns", "-,addr"]).accesses(), ["load 0x10 0"]);
    read("7 5 R\n", &["--columns", "pid,page"]).fails("line 1: expected no more cells");
    read("7 5\n", &["--columns", "pid,page", "--format", "dinero"]).fails("not both");
}

#[test]
fn a_wrong_list_of_columns_is_a_misuse() {
    for (list, words) in [("pid,pgae", "`pgae`"), ("pid,kind", "one column"), ("page,vpn", "two")] {
        assert_eq!(read("7 5\n", &["--columns", list]).says(words).status, Some(2));
    }
}

#[test]
fn a_plan_takes_columns_and_a_radix() {
    let folder = Folder::new();
    folder.write("t.txt", "7 1\n7 10\n9 1\n7 01\n");
    let plan = "traces = ['t.txt']\ncolumns = 'pid,page'\nradix = 'binary'\nframes = 8\n";
    let rows = crate::support::json(&["sweep", &folder.write("plan.toml", plan)]);
    assert_eq!(rows["results"][0]["faults"], 3);
    run(&["sweep", &folder.write("bad.toml", plan.replace("pid", "pdi"))]).says("`pdi`");
}

#[test]
fn kinds_are_read_in_the_words_of_each_field() {
    for (name, read_as, written_as) in [
        ("IsModify", "0", "1"),
        ("is_read", "1", "0"),
        ("dirty", "no", "Yes"),
        ("op", "28", "2a"),
        ("op", "0x88", "0x8A"),
        ("op", "get", "set"),
        ("rwbs", "RA", "WS"),
    ] {
        let outcome = read(format!("Page {name}\n1 {read_as}\n2 {written_as}\n"), &[]);
        assert_eq!(outcome.accesses(), ["load 0x1000 0", "store 0x2000 0"], "{name}");
    }
}

#[test]
fn objects_may_have_names() {
    let expected = ["load 0x0 0", "load 0x1000 0", "load 0x0 0"];
    for (text, flags) in [
        ("time,obj_id,size\n0,img/a,100\n1,key,7\n2,img/a,100\n", &[][..]),
        ("url\nhttp://a.invalid/#1\nhttp://a.invalid/#2\nhttp://a.invalid/#1\n", &[]),
        ("key,op\n007,get\nx,get\n007,get\n", &[]),
        ("time id size\n1 0 5\n2 1 5\n3 0 5\n", &[]),
        ("id,page\n1,0\n2,1\n3,0\n", &[]),
        ("page\nA\nG\nA\n", &[]),
        ("apple\npear\napple\n", &["--columns", "key"]),
        ("name\nk1\nk2\nk1\n", &["--columns", "key"]),
        ("0,my key,5\n1,other,5\n2,my key,5\n", &["--columns", "time,key,-"]),
    ] {
        assert_eq!(read(text, flags).accesses(), expected, "{text}");
    }
    let hashes = read("obj_id\n18446744073709551615\n5\n18446744073709551615\n", &[]).accesses();
    assert!(hashes[0] == hashes[2] && hashes[1] == "load 0x5000 0", "{hashes:?}");
    read("key,op\na,get\n,get\n", &[]).fails("line 3: ");
}

#[test]
fn each_volume_has_its_own_blocks_and_processes_share_them() {
    let text = "host,disk,pid,block\na,0,7,5\na,1,7,5\nb,0,7,5\na,0,9,5\n";
    let expected =
        ["load 0x5000 0", "load 0x5000 0 @1.1", "load 0x5000 0 @2.2", "load 0x5000 0 @0.3"];
    assert_eq!(read(text, &[]).accesses(), expected);
    let text =
        "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n1,a,0,Write,512,8192,9\n";
    assert_eq!(read(text, &[]).accesses(), ["store 0x200 8192"]);
}

#[test]
fn an_optional_cell_may_be_empty() {
    let text = "address,op,size\n0x10,W,4\n0x20,W,\n0x30,,8\n0x40,W\n";
    let expected = ["store 0x10 4", "store 0x20 0", "load 0x30 8", "store 0x40 0"];
    assert_eq!(read(text, &[]).says("empty cells").accesses(), expected);
    read("address,op\n0x10,W\n0x2\n", &[]).fails("line 3: ");
}

#[test]
fn an_unknown_column_is_refused_if_it_could_matter() {
    read("Page Changed\n1 1\n2 0\n3 0\n", &[]).fails("`Changed`").says("--columns page,kind");
    read("pool,block\n1,5\n2,5\n1,6\n", &[]).fails("`pool`").says("--columns volume,page");
    read("address,data size\n0xffe,4\n", &[]).fails("`data size`");
    read("address,width\n0xffe,4\n", &[]).fails("`width`").says("--columns address,size");

    let rows: String = (0..20).map(|index| format!("{},{index},v1\n", 31 * index % 23)).collect();
    let outcome = read(format!("cost,page,build\n{rows}"), &[]);
    assert_eq!(outcome.says("ignored the columns `cost`, `build`").accesses().len(), 20);
}
