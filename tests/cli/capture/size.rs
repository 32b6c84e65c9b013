//! `size`, on real recordings.

use serde_json::Value;

use crate::support::{json, pagetape, sample};

const MIB: u64 = 1 << 20;
const SIZES: [&str; 3] = ["peak_bytes", "least_bytes", "recommended_bytes"];

fn bytes(answer: &Value, field: &str) -> u64 {
    answer[field].as_u64().unwrap_or_else(|| panic!("{field}: {answer}"))
}

fn refusal(arguments: &[&str]) -> String {
    let run = pagetape().arg("size").args(arguments).assert().failure();
    String::from_utf8_lossy(&run.get_output().stderr).into_owned()
}

#[test]
fn a_program_that_fills_16_mib_needs_that_under_every_engine_and_when_redacted() {
    let folder = tempfile::tempdir().unwrap();
    let flags: [&[&str]; 4] =
        [&[], &["--engine", "pages"], &["--redact"], &["--engine", "fault", "--window", "8192"]];
    let answers = flags.map(|flags| {
        let tape = folder.path().join("a.tape");
        let mut record = pagetape();
        record.args(["record", "-o"]).arg(&tape).args(flags).arg("--");
        record.arg(sample("random-access")).args(["4096", "20000"]).assert().success();
        json(&["size", tape.to_str().unwrap(), "--huge", "never", "--memory", "15M,1G"])
    });
    for answer in &answers {
        assert!((15 * MIB..17 * MIB).contains(&bytes(answer, "peak_anonymous_bytes")), "{answer}");
        assert_eq!(
            (&answer["results"][0]["oom"], &answer["results"][1]["slowdown"]),
            (&true.into(), &1.0.into())
        );
        for field in SIZES {
            let (exact, found) = (bytes(&answers[0], field), bytes(answer, field));
            assert!(exact.abs_diff(found) <= exact * 3 / 100, "{field}: {exact} and {found}");
        }
    }
}

#[test]
fn a_streaming_command_keeps_its_output_and_is_told_the_little_that_it_needs() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let [input, document, chart] =
        ["input", "size.json", "size.html"].map(|it| folder.path().join(it));
    std::fs::write(&input, vec![b'\n'; 64 << 20]).unwrap();
    let mut size = pagetape();
    size.args(["size", "--read-ahead", "32", "--json-file"])
        .arg(&document)
        .arg("--chart")
        .arg(&chart);
    let run = size.args(["--", "wc", "-l"]).arg(&input).assert().success();
    assert!(run.get_output().stdout.starts_with(b"67108864 "));
    let answer: Value = serde_json::from_slice(&std::fs::read(document).unwrap()).unwrap();
    assert!(bytes(&answer, "recommended_bytes") < 8 * MIB, "{answer}");
    // On tmpfs the file would be its writer's to pay for.
    let is_on_disk = bytes(&answer["unlimited"], "bytes_read") > 32 * MIB;
    assert_eq!(bytes(&answer, "peak_bytes") > 64 * MIB, is_on_disk);
    let (text, limit) = (
        String::from_utf8_lossy(&run.get_output().stderr),
        bytes(&answer, "recommended_bytes").div_ceil(MIB),
    );
    for expected in [
        "Give it ",
        "it is killed",
        "--memory=",
        &format!("MemoryMax={limit}M"),
        &format!("memory: {limit}Mi"),
        "no swap",
    ] {
        assert!(text.contains(expected), "{expected}: {text}");
    }
    assert!(std::fs::read_to_string(chart).unwrap().contains("Time added"));
}

#[test]
fn it_exits_as_its_command_does() {
    pagetape().args(["size", "--", "sh", "-c", "exit 7"]).assert().code(7);
    pagetape().args(["size", "--", "/no/such/program"]).assert().code(127);
    pagetape().args(["size", "no-such.tape"]).assert().code(1);
}

#[test]
fn an_old_tape_is_told_what_it_lacks_and_another_tools_trace_is_refused() {
    let old = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/tapes/version1/matrix.tape");
    assert!(
        json(&["size", old])["missing"][0]
            .as_str()
            .unwrap()
            .contains("missing the program's file I/O")
    );
    let folder = tempfile::tempdir().unwrap();
    let pages = folder.path().join("trace.txt");
    std::fs::write(&pages, "0x1000 R\n0x2000 W\n").unwrap();
    assert!(refusal(&[pages.to_str().unwrap()]).contains("lacks the mappings"));
}

#[test]
fn a_bad_setting_is_told_what_is_valid_before_anything_runs() {
    let cases = [
        ("--memory=lots", "such as 4K, 64M"),
        ("--memory=100", "from 4K up"),
        ("--swap=some", "`none`, `unlimited`"),
        ("--reclaim=lru", "mglru, two-list"),
        ("--cache=hot", "cold, warm"),
        ("--huge=sometimes", "never, madvise, always"),
        ("--read-ahead=128K", "no unit"),
        ("--read-ahead=99999999", "from 0 to 65536"),
        ("--target=0.5x", "from 1x to 100x"),
        ("--target=NaN", "from 1x to 100x"),
        ("--swappiness=300", "from 0 to 200"),
        ("--zswap=3x", "only with swap"),
    ];
    for (flag, valid) in cases {
        let message = refusal(&[flag, "--", "/no/such/program"]);
        assert!(message.contains(valid), "{flag}: {message}");
    }
    assert!(refusal(&["a.tape", "--pid", "1"]).contains("cannot be used with"));
}
