//! What `perf script` and `perf mem` print, laid out by their own format strings.

use super::read;

pub const NAMES: [&str; 2] = ["perf-script", "perf-mem"];

/// A command, its process and thread, and a data address.
const SAMPLES: [(&str, u32, u32, u64); 3] = [
    ("dd", 812, 812, 0x40_4028),
    ("Web Content 2", 15195, 15201, 0x7ffe_7949_8a79),
    ("dd", 812, 812, 0xffff_8880_0123_4560),
];
const FIELDS: [&str; 9] = ["comm", "pid", "cpu", "time", "period", "event", "addr", "sym", "ip"];

fn script(fields: &[&str]) -> String {
    let line = |&(command, process, thread, address): &(&str, u32, u32, u64)| {
        let has_symbols = fields.contains(&"sym");
        let printed = fields.iter().map(|&field| match field {
            "comm" => format!("{command:>16} "),
            "pid" => format!("{process:5}/{thread:<5} "),
            "cpu" => "[001] ".into(),
            "time" => format!("{:12.6}: ", 339.119493),
            "period" => format!("{:10} ", 12_500_000),
            "event" => "page-faults:u: ".into(),
            "addr" if has_symbols => format!("{address:16x} [unknown] (//anon)"),
            "addr" => format!("{address:16x}"),
            "ip" if has_symbols => format!(" {:16x} add+0x28 (/usr/bin/dd)", 0x40_1a2b),
            "ip" => format!(" {:16x}", 0x40_1a2b),
            _ => String::new(),
        });
        printed.collect::<String>() + "\n"
    };
    SAMPLES.iter().map(line).collect()
}

#[test]
fn the_address_is_found_among_any_fields() {
    use pagetape_formats::Walker;
    use pagetape_formats::open::{Input, Options};

    for choice in 0..1 << FIELDS.len() {
        let chosen = |&(index, _): &(usize, &str)| choice >> index & 1 == 1;
        let fields = Vec::from_iter(FIELDS.into_iter().enumerate().filter(chosen).map(|f| f.1));
        let text = script(&fields);
        let bytes = std::sync::Arc::new(text.clone().into_bytes());
        let trace = Input::of_bytes(bytes, &Options::default()).unwrap().into_trace();
        if fields.contains(&"addr") {
            let (trace, mut found) = (trace.unwrap_or_else(|e| panic!("{text}{e}")), Vec::new());
            for event in trace.events().unwrap() {
                let event = event.unwrap_or_else(|error| panic!("{text}{error}"));
                let keep = |_, access: pagetape_formats::Access| found.push(access.address.0);
                Walker::default().accesses(&event, keep).unwrap();
            }
            assert_eq!(found, SAMPLES.map(|sample| sample.3), "{text}");
        } else if fields.contains(&"ip")
            && fields.iter().any(|field| !["ip", "sym"].contains(field))
        {
            assert!(trace.is_err(), "{text}");
        }
    }
}

#[test]
fn processes_are_kept_apart_and_other_lines_are_skipped() {
    let expected = ["load 0x404028 0", "load 0x7ffe79498a79 0 @1.1", "load 0xffff888001234560 0"];
    let text = script(&FIELDS);
    let with_chains = text.replace('\n', "\n\t          401a2b add+0x28 (/usr/bin/dd)\n 4K\n");
    let with_records =
        format!("# ========\n  dd 812 339.1: PERF_RECORD_COMM exec: dd:812/812\n{text}");
    let squeezed =
        text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ") + "\n");
    for text in [squeezed.collect(), with_chains, with_records, text] {
        assert_eq!(read(&text, &[]).accesses(), expected, "{text}");
    }
    read(script(&["comm", "time", "event", "sym", "ip"]), &[]).fails("-F +pid,+addr");
}

#[test]
fn a_store_is_known_by_its_event_its_source_or_its_error_code() {
    let text = format!(
        "cpu/mem-stores/P: {0:16x}\nibs_op//: {0:16x}{1:16x} |OP STORE|LVL L1 hit|\n\
         exceptions:page_fault_user: address={0:#x} ip=0x401a2b error_code=0x6\n\
         ibs_op//: {2:16x}\nibs_op//: {0:16x}\n",
        0x7f00_1a00, 0x508_0144, 0
    );
    let store = "store 0x7f001a00 0";
    assert_eq!(read(text, &[]).accesses(), [store, store, store, "load 0x7f001a00 0"]);
}

#[test]
fn perf_mem_gives_kinds_and_garbles_its_first_address() {
    let plain = "# PID, TID, IP, ADDR, LOCAL WEIGHT, DSRC, SYMBOL\n\
                 \x20 100   100 0x0000000000401000 0x0167f0000001110    35 0x68100142 /bin/a:main\n\
                 200 201 0x401008 0x7f0000002110 0 0x5080144 [kernel.kallsyms]:f(int, char)\n";
    let separated = "# PID, TID, IP, ADDR, PHYS ADDR, DATA PAGE SIZE, LOCAL WEIGHT, DSRC, SYMBOL\n\
                     100,100,0x401000,0x7f0000001110,0x4e96a110,4K,35,0x68100142,/bin/a:main\n\
                     200,201,0x401008,0x7f0000002110,0x0,N/A,0,0x5080144,???:???\n";
    let expected = ["load 0x7f0000001110 0", "store 0x7f0000002110 0 @1.1"];
    for text in [plain, separated, plain.split_once('\n').unwrap().1] {
        assert_eq!(read(text, &[]).accesses(), expected, "{text}");
    }
}
