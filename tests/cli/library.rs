//! The library, as a user's program calls it.

use std::num::NonZeroUsize;
use std::sync::Mutex;

use pagetape::sweep::{Compute, Options, Plan, Update};
use pagetape::{AccessKind, Config, Error, Frames, MemorySize, VirtAddr};
use serde_json::json;
use tempfile::TempDir;

use crate::support::json;

const MATRIX: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/tapes/version1/matrix.tape");
/// In 3 frames, fifo has 15 faults, lru 12 and opt 9.
const TEXTBOOK: [u64; 20] = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1];

/// A folder that holds `text` as the file `trace`.
fn folder_with(text: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("trace"), text).unwrap();
    folder
}

fn textbook() -> TempDir {
    folder_with(&TEXTBOOK.map(|page| format!("0x{page:05x}000 R\n")).concat())
}

fn accesses(text: &str) -> Vec<(Option<VirtAddr>, AccessKind, u64, Option<u64>)> {
    let folder = folder_with(text);
    let trace = pagetape::open(folder.path().join("trace")).unwrap();
    let accesses = trace.accesses().unwrap().map(Result::unwrap);
    accesses.map(|it| (it.instruction, it.kind, it.address.0, it.size)).collect()
}

#[test]
fn an_access_has_what_its_format_tells() {
    let at = Some(VirtAddr(0x40_00a0));
    assert_eq!(
        accesses(" L 7f00,4\nI  004000a0,3\n M 7ff8,8\n"),
        [
            (None, AccessKind::Load, 0x7f00, Some(4)),
            (at, AccessKind::Fetch, 0x40_00a0, Some(3)),
            (at, AccessKind::Modify, 0x7ff8, Some(8)),
        ]
    );
    assert_eq!(accesses("0x0041f7a0 W\n"), [(None, AccessKind::Store, 0x41_f7a0, None)]);
}

#[test]
fn a_tapes_accesses_have_its_known_counts_and_their_instructions() {
    let (trace, mut counts, mut fetched) = (pagetape::open(MATRIX).unwrap(), [0; 3], None);
    for access in trace.accesses().unwrap().map(Result::unwrap) {
        let is_fetch = access.kind == AccessKind::Fetch;
        fetched = if is_fetch { Some(access.address) } else { fetched };
        assert_eq!(access.instruction, fetched);
        let kinds = [is_fetch, access.kind.loads(), access.kind.stores()];
        counts.iter_mut().zip(kinds).for_each(|(count, is)| *count += u64::from(is));
    }
    assert_eq!(counts, [14_123, 2195, 2185]);
}

#[test]
fn errors_name_the_trace_and_end_the_iteration() {
    assert!(pagetape::open("absent.tape").unwrap_err().to_string().starts_with("absent.tape: "));
    let folder = folder_with(&format!("{}nonsense\n", "0x0041f7a0 W\n".repeat(100_000)));
    let trace = pagetape::open(folder.path().join("trace")).unwrap();
    let errors: Vec<_> = trace.accesses().unwrap().filter_map(Result::err).collect();
    assert!(matches!(&errors[..], [only] if only.to_string().contains("trace: line 100001")));
}

#[test]
fn a_row_that_cannot_run_fails_alone() {
    let folder = textbook();
    let trace = pagetape::open(folder.path().join("trace")).unwrap();
    let config = |policy: &str| Config::new(policy.parse().unwrap(), Frames::new(3).unwrap());
    let mut configs = ["fifo", "lru", "opt", "lru"].map(config);
    configs[3].paging.wired = 3;
    let rows = pagetape::replay_on(&trace, &configs, NonZeroUsize::MIN).unwrap();
    let faults: Vec<_> = rows.iter().map(|row| row.counts().ok().map(|it| it.faults)).collect();
    assert_eq!(faults, [Some(15), Some(12), Some(9), None]);
    assert!(rows[3].counts().unwrap_err().to_string().contains("4 frames are needed"));
    configs[0].paging.cluster = 0;
    assert!(matches!(pagetape::replay(&trace, &configs), Err(Error::Invalid(_))));
}

#[test]
fn rows_serialise_as_the_command_prints_them() {
    let configs = ["4K", "16K"].map(|size| {
        let mut config = Config::new("lru".parse().unwrap(), MemorySize::Bytes(64 << 10));
        config.view.page_size = size.parse().unwrap();
        config
    });
    let rows = pagetape::replay(&pagetape::open(MATRIX).unwrap(), &configs).unwrap();
    let printed = json(&["replay", MATRIX, "--memory", "64K", "--page-size", "4K,16K"]);
    assert_eq!(json!(rows), printed["results"]);
    assert_eq!(rows[0].page_sizes().unwrap().fragmentation_bytes, 0);
}

#[test]
fn a_sweep_stores_its_rows_and_tells_of_its_progress() {
    let folder = textbook();
    let text = "traces = ['trace', 'absent']\npolicies = ['fifo', 'opt']\nframes = 3";
    let (plan, mut options) = (Plan::parse(text, &folder).unwrap(), Options::default());
    for (compute, progress) in [(Compute::Missing, 1.0), (Compute::Nothing, 0.0)] {
        options.compute = compute;
        let done = Mutex::new(0.0);
        let table = pagetape::sweep(&plan, &options, |update| {
            if let Update::Replaying(share) = update {
                *done.lock().unwrap() = share;
            }
        });
        let table = table.unwrap();
        let faults = table.rows().map(|row| row.result().ok()?["faults"].as_u64());
        assert_eq!(faults.collect::<Vec<_>>(), [Some(15), Some(9), None, None]);
        assert_eq!(done.into_inner().unwrap(), progress);
    }
    assert!(matches!(Plan::parse("frames = 0", &folder), Err(Error::Invalid(_))));
}

#[test]
fn every_key_of_a_plan_means_what_its_flag_does() {
    let folder = tempfile::tempdir().unwrap();
    for settings in [
        "policy=clock frames=12 wired=2 evict-batch=3 tlb=16x4 cost=disk:latency=5ms warmup=1k",
        "frames=24 pool=2:4 clean-every=100 clean-pages=2 flush-every=500 cluster=2",
        "memory=50% page-size=1K model=flat read-ahead=4 data-only",
        "frames=200 pin=stack,heap huge=always huge-size=16K huge-threshold=2 huge-mapping=stack=8K",
    ] {
        let line = |setting: &str| match setting.split_once('=') {
            Some((key, value)) => format!("{key} = '{value}'\n"),
            None => format!("{setting} = true\n"),
        };
        let lines: String = settings.split(' ').map(line).collect();
        let plan = Plan::parse(&format!("traces = '{MATRIX}'\n{lines}"), &folder).unwrap();
        let table = pagetape::sweep(&plan, &Options::default(), |_| {}).unwrap();
        let swept = table.rows().next().unwrap().result().unwrap();
        let flags: Vec<_> = settings.split(' ').map(|setting| format!("--{setting}")).collect();
        let flags = flags.iter().map(String::as_str);
        let replayed = json(&["replay", MATRIX].into_iter().chain(flags).collect::<Vec<_>>());
        for (field, value) in replayed["results"][0].as_object().unwrap() {
            assert_eq!(&swept[field], value, "{settings}: {field}");
        }
    }
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[test]
fn a_recording_goes_to_a_tape_a_sink_or_both() {
    use pagetape::formats::{ExitStatus, Summary};
    use pagetape::record::{Destination, Recorder, Target};

    let (folder, program) = (tempfile::tempdir().unwrap(), crate::support::sample("known-counts"));
    let trace = pagetape::record([&program], folder.path().join("a.tape")).unwrap();
    assert_eq!(trace.exit_status(), Some(ExitStatus::Code(0)));
    let counts = |summary: Summary| [summary.instructions, summary.references, summary.symbols];
    let stored = counts(pagetape::open(trace.name()).unwrap().summary().unwrap());
    for destination in [Destination::Nowhere, Destination::Temporary] {
        let (mut events, target) = (Vec::new(), Target::Command(vec![program.clone().into()]));
        let mut recorder = Recorder::new(target, destination.clone());
        let metadata = recorder.metadata();
        recorder.sink = Some(&mut events);
        let recording = recorder.run(|warning| panic!("{warning}")).unwrap();
        assert_eq!(counts(Summary::of(&metadata, events.into_iter().map(Ok)).unwrap()), stored);
        let taped = recording.trace().ok().map(|trace| counts(trace.summary().unwrap()));
        assert_eq!(taped, (destination == Destination::Temporary).then_some(stored));
    }
    let copy = folder.path().join("program");
    std::fs::copy(&program, &copy).unwrap();
    assert!(pagetape::record([&copy], &copy).unwrap_err().to_string().contains("would overwrite"));
}
