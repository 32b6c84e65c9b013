//! The state that `--steps` shows, against answers worked out from each policy's definition.

use serde_json::{Value, json};

use super::{STRING, output, rows};
use crate::support;

fn steps(arguments: &str) -> Vec<Value> {
    rows(&format!("{arguments} --steps"))[0]["steps"].as_array().unwrap().clone()
}

fn last_state(refs: &str, policy: &str) -> Value {
    steps(&format!("--refs {refs} --frames 3 --policy {policy}")).pop().unwrap()["state"].take()
}

#[test]
fn each_kind_of_state_is_as_the_definition_gives_it() {
    let ticks = "X,Y,Y,Y,Z,Z,Z,Z,X,X,Y,Y,Y,Y,X,X,X,X,X";
    for (refs, policy, part, expected) in [
        ("1,2,3,1,4", "fifo", "queue", json!(["2", "3", "4"])),
        ("1,2,3,1,4", "lru", "queue", json!(["3", "1", "4"])),
        ("1,2,3,1", "mru", "queue", json!(["1", "3", "2"])),
        ("1,2,3,4,3", "clock", "referenced", json!([1, 0, 1])),
        ("1,2,3,4,3", "clock", "hand", json!(1)),
        ("1w,2,3w,4", "clock", "dirty", json!([0, 0, 1])),
        ("1w,2,3,4", "enhanced-clock", "hand", json!(2)),
        ("1,2,3,4", "nth-chance:n=3", "sweeps_left", json!([null, 1, 1])),
        ("1,2,3,1", "nru:tick=3", "referenced", json!([1, 0, 0])),
        ("1,2,1,3,1,2", "lfu", "count", json!([3, 2, 1])),
        ("1,2,1,3,1,2", "mfu", "count", json!([3, 2, 1])),
        ("1,2,1,3", "lru-k", "kth_last_use", json!([0, null, null])),
        ("1,2,1,3", "ws", "last_use", json!([2, 1, 3])),
        ("1,2,1,3,4", "arc", "b1", json!(["2"])),
        ("1,2,1,3,4,2", "arc", "target", json!(1.0)),
        ("1,2,3,1,4", "sieve", "hand", json!(2)),
        ("1,2,3,4", "lirs", "stack", json!(["1", "2", "3", "4"])),
        ("1,2,3,4", "2q", "a1out", json!(["1"])),
        (ticks, "aging:tick=2", "register", json!(["11001000", "00110001", "00000110"])),
    ] {
        assert_eq!(last_state(refs, policy)[part], expected, "{part} of {policy} after {refs}");
    }
    let third = &steps(&format!("--refs {STRING} --frames 3 --policy opt"))[2];
    assert_eq!(third["state"]["next_use"], json!([17, 4, 13]));
}

#[test]
fn showing_the_state_changes_no_policy_s_choices() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut item = || format!("{}{}", random.u8(..9), if random.bool() { "w" } else { "" });
    let refs = (0..300).map(|_| item()).collect::<Vec<_>>().join(",");
    let policies = support::json(&["policies"])["results"].take();
    let with_short_times = |policy: &Value| {
        let names = policy["parameters"].as_array().unwrap().iter().map(|it| &it["name"]);
        let time = names.filter_map(Value::as_str).find(|name| ["tick", "tau"].contains(name));
        let time = time.map(|name| format!(":{name}=7")).unwrap_or_default();
        format!("{}{time}", policy["name"].as_str().unwrap())
    };
    let policies: Vec<_> = policies.as_array().unwrap().iter().map(with_short_times).collect();
    let policies = policies.join(",");
    for row in
        rows(&format!("--refs {refs} --frames 5 --pin 3 --warmup 20 --policy {policies} --steps"))
    {
        let (steps, policy) = (row["steps"].as_array().unwrap(), &row["policy"]);
        let total =
            |field: &str| steps.iter().map(|it| it[field].as_array().unwrap().len()).sum::<usize>();
        assert_eq!(
            row["faults"],
            steps.iter().filter(|it| it["fault"] == true).count(),
            "{policy}"
        );
        assert_eq!(row["writebacks"], total("written_back"), "{policy}");
        for step in steps {
            let dirty = &step["state"]["dirty"][step["frame"].as_u64().unwrap() as usize];
            assert_eq!(dirty.is_null(), step["page"] == "3", "{policy}: {step}");
            assert!(step["write"] == false || dirty != 0, "{policy}: {step}");
            assert!(policy == "random" || step["state"].as_object().unwrap().len() > 1, "{policy}");
        }
    }
}

#[test]
fn addresses_are_translated_step_by_step() {
    let arguments = "replay --refs 750,21,35,420,790 --page-size 100 --frames 3 --tlb 2 --steps";
    let expected = "\
address     750    21    35   420   790
page          7     0     0     4     7
offset       50    21    35    20    90
TLB        miss  miss   hit  miss  miss
in frame      0     1     1     2     0
physical     50   121   135   220    90
";
    let (table, _) = output(arguments, 0);
    assert!(table.contains(expected), "{table}");
    let step = &steps("--refs 0x1000,0x2f00,0x2004 --frames 2 --tlb 4")[2];
    let fields = ["offset", "frame", "physical_address", "tlb_hit"].map(|name| &step[name]);
    assert_eq!(json!(fields), json!([4, 1, 0x1004, true]));
}

#[test]
fn markdown_has_the_same_cells() {
    let (page, _) = output("replay --refs A,B,C --frames 2 --policy fifo --steps --markdown", 0);
    let expected = "
| reference | A | B | C |
|-----------|---|---|---|
| frame 0   | A | A | C |
";
    assert!(page.contains(expected) && page.contains("\n| policy | frames |"), "{page}");
    output("replay --refs A --markdown --json", 2);
}

#[test]
fn a_time_beyond_the_trace_is_pointed_out() {
    let said = |arguments: &str| output(&format!("{arguments} --refs {STRING} --frames 3"), 0).1;
    for command in ["replay", "curve"] {
        let said = |policy| said(&format!("{command} --policy {policy}"));
        assert!(
            said("aging")
                .contains("`tick` of aging is 1,000 references, and the trace has only 20")
        );
        assert!(said("wsclock:tau=20").contains("try wsclock:tau=4"));
        assert_eq!(said("aging:tick=19,lru-k,fifo"), "");
    }
    assert!(said("replay --clean-every 50").contains("--clean-every is 50 references"));
    assert_eq!(said("replay --policy nru:tick=15 --warmup 10"), "");
}

#[test]
fn working_set_and_mix_point_out_a_time_beyond_the_trace() {
    let said = |flags: &str| output(&format!("working-set --refs {STRING} {flags}"), 0).1;
    assert!(said("--window 21").contains("--window is 21 references"));
    assert!(said("--window 10 --tick 50").contains("--tick is 50 references"));
    assert_eq!(said("--window 20"), "");

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("three.txt");
    std::fs::write(&path, "R 0x1000\nR 0x2000\nR 0x3000\n").unwrap();
    let mix = format!("mix {0} {0} --frames 4 --policy", path.display());
    assert!(output(&format!("{mix} aging"), 0).1.contains("the trace has only 6"));
    assert!(!output(&format!("{mix} aging:tick=2"), 0).1.contains("never passes"));
}
