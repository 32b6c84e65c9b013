//! `--skip`, `--limit`, `--every`, `--duration`, `--max-size`, and the flags that start late.

use pagetape_formats::{Access, AccessKind, Event, PageState, Trace};

use super::background::{Background, wait_until};
use crate::support::recording::{Recording, native, verified};
use crate::support::{sample, static_sample};

/// Each instruction's accesses, its fetch first.
fn instructions(recording: &Recording) -> Vec<Vec<Access>> {
    let accesses: Vec<_> = recording.accesses().into_iter().map(|(_, access)| access).collect();
    accesses.chunk_by(|_, next| next.kind != AccessKind::Fetch).map(<[_]>::to_vec).collect()
}

#[test]
fn windows_hold_exactly_the_instructions_asked_for() {
    let program = static_sample("loop-scan");
    let command = [program.to_str().unwrap(), "64", "40"];
    let (native, whole) = (native(&command), instructions(&Recording::of(&[], &command)));
    for engine in ["translate", "step"] {
        let one = Recording::like(
            &native,
            &["--engine", engine, "--skip", "1001", "--limit", "777"],
            &command,
        );
        assert_eq!(instructions(&one), whole[1001..1778]);
    }
    let rest = Recording::like(&native, &["--skip", "5k"], &command);
    assert_eq!(instructions(&rest), whole[5000..]);

    let flags = ["--skip", "3", "--limit", "10", "--every", "1000", "--windows", "3"];
    let repeated = Recording::like(&native, &flags, &command);
    assert_eq!(
        instructions(&repeated),
        [&whole[3..13], &whole[1003..1013], &whole[2003..2013]].concat()
    );
    let gaps = repeated.events().filter_map(|event| match event {
        Event::Gap { instructions } => Some(instructions),
        _ => None,
    });
    assert_eq!(gaps.collect::<Vec<_>>(), [3, 990, 990]);
}

#[test]
fn skipping_everything_says_so() {
    let recording = Recording::of(&["--skip", "100"], &[sample("known-counts")]);
    assert!(recording.stderr().contains("nothing was recorded: 65 instructions ran"));
}

/// The shell ends only once it is no longer traced.
const UNTIL_UNTRACED: &str = "while :; do while read -r name value; do [ \"$name$value\" = TracerPid:0 ] && exit 7; done < /proc/self/status; done";

#[test]
fn the_program_runs_on_natively_after_a_limit() {
    let limits: [&[&str]; 6] = [
        &["--limit", "300k", "--engine", "pages"],
        &["--limit", "300k"],
        &["--max-size", "1K"],
        &["--duration", "200ms"],
        &["--duration", "200ms", "--engine", "step"],
        &["--duration", "200ms", "--engine", "fault"],
    ];
    for flags in limits {
        let recording = Recording::of(flags, &["sh", "-c", UNTIL_UNTRACED]);
        assert_eq!(recording.output.status.code(), Some(7), "{flags:?}");
        assert!(recording.tape.summary().unwrap().references > 0);
    }
}

/// How many of the 600 pages from `start` hold private data when a window opens.
fn resident_pages(events: impl Iterator<Item = Event>, process: u32, start: u64) -> u64 {
    let ranges = events.flat_map(|event| match event {
        Event::Resident(held) if held.process.0 == process && held.state != PageState::Shared => {
            held.ranges
        }
        _ => Vec::new(),
    });
    ranges
        .map(|it| it.end.0.min(start + 600 * 4096).saturating_sub(it.start.0.max(start)) / 4096)
        .sum()
}

#[test]
fn a_window_knows_the_pages_that_were_filled_before_it() {
    let command = [sample("capture/fills-then-reads")];
    let whole = Recording::of(&[], &command);
    let start: u64 = String::from_utf8_lossy(&whole.output.stdout).trim().parse().unwrap();
    let stores_to =
        |accesses: &Vec<Access>| accesses.iter().any(|it| it.address.0 == start + 120 * 4096);
    let skip = instructions(&whole).iter().position(stores_to).unwrap().to_string();
    for engine in ["translate", "pages"] {
        let recording = Recording::of(&["--engine", engine, "--skip", &skip], &command);
        assert_eq!(resident_pages(recording.events(), 0, start), 120, "{engine}");
    }
}

#[test]
fn a_signal_opens_the_window_on_a_whole_tree_of_processes() {
    let folder = tempfile::tempdir().unwrap();
    let (tape, program) = (folder.path().join("a.tape"), sample("capture/fills-then-reads"));
    let script = "echo $$; \"$0\"; exit 5";
    for engine in ["pages", "translate", "fault"] {
        let mut command = Background::recorder();
        command
            .arg(&tape)
            .args(["--engine", engine, "--start-on-signal", "sh", "-c", script])
            .arg(&program);
        let mut recorder = Background::start(&mut command);
        let [shell, start] = [0; 2].map(|_| recorder.line().trim().parse::<u64>().unwrap());
        let is_traced = |pid: &str| {
            !std::fs::read_to_string(format!("/proc/{pid}/status"))
                .unwrap()
                .contains("TracerPid:\t0")
        };
        let child =
            std::fs::read_to_string(format!("/proc/{shell}/task/{shell}/children")).unwrap();
        assert!(!is_traced(child.trim()));
        recorder.signal(libc::SIGUSR1);
        wait_until(|| is_traced(child.trim()));
        assert_eq!([recorder.ask(), recorder.ask()], ["read\n"; 2]);
        super::background::send(child.trim().parse().unwrap(), libc::SIGKILL);
        assert_eq!(recorder.exit_code(), Some(5));
        let tape = verified(&tape);
        assert_eq!(
            resident_pages(tape.events().unwrap().map(Result::unwrap), 1, start),
            300,
            "{engine}"
        );
        assert_eq!(tape.summary().unwrap().processes, 2);
    }
}

#[test]
fn a_late_window_carries_the_time_and_one_that_is_too_late_says_so() {
    let command =
        ["sh", "-c", "until grep -q 'TracerPid:.[1-9]' /proc/$$/status; do :; done; sleep 0.3"];
    let times = Recording::of(&["--start-after", "100ms"], &command)
        .events()
        .filter_map(|event| match event {
            Event::Clock(time) => Some(time.as_millis()),
            _ => None,
        })
        .collect::<Vec<_>>();
    assert!(times.is_sorted() && times.len() > 5 && times[times.len() - 1] >= 300, "{times:?}");
    let missed = Recording::of(&["--start-after", "1h"], &["sh", "-c", "exit 4"]);
    assert!(missed.output.status.code() == Some(4) && missed.stderr().contains("never opened"));
}
