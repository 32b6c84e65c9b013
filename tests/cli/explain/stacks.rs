//! Call stacks: their frames, the tables made of them, and their files.

use pagetape_formats::Trace;

use crate::support::causes::{Recorded, count_of, line, strings};
use crate::support::recording::Recording;
use crate::support::{pagetape, sample, static_sample};

#[test]
fn stacks_are_right_across_jumps_signals_tail_calls_coroutines_threads_and_forks() {
    for engine in ["translate", "pages", "pages --code-cache 256K"] {
        let flags = format!("--stacks --engine {engine}");
        Recorded::of(&flags, &[sample("causes/unwinding")]).assert_stacks("unwinding.c");
    }
    let program = static_sample("causes/unwinding");
    Recorded::of("--stacks --engine step", &[program]).assert_stacks("unwinding.c");
}

#[test]
fn stacks_change_no_access_and_no_count() {
    let recordings = |engine: &str| {
        let flags: [&[&str]; 2] = [&["--engine", engine], &["--engine", engine, "--heap"]];
        flags.map(|flags| Recording::of(flags, &[sample("causes/family")]))
    };
    let [without, with] = recordings("translate");
    assert!(without.accesses() == with.accesses());
    let [without, with] = recordings("pages").map(|it| {
        let summary = it.tape.summary().unwrap();
        (summary.instructions, summary.references, it.pages())
    });
    assert_eq!(without, with);
}

#[test]
fn translated_blocks_give_each_reference_the_stack_that_single_steps_give() {
    let [stepped, translated] = ["step", "translate"].map(|engine| {
        let recorded =
            Recorded::of(&format!("--heap --engine {engine}"), &[static_sample("causes/family")]);
        ["--by stack --metric references", "--by allocation --frames 8"].map(|it| recorded.rows(it))
    });
    assert!(stepped[0].len() > 100 && stepped == translated);
}

#[test]
fn windows_and_slices_keep_the_stacks_and_allocations_from_before_them() {
    let program = [sample("causes/tables")];
    for engine in ["translate", "pages"] {
        let flags = format!("--heap --engine {engine}");
        let windows = Recorded::of(&format!("{flags} --skip 5M --limit 1M --every 2M"), &program);
        let mut whole = Recorded::of(&flags, &program);
        let slice = format!("{}.slice", whole.tape);
        let cut = ["slice", &whole.tape, "--instructions", "5000001..9000003", "-o", &slice];
        pagetape().args(cut).assert().success();
        pagetape().args(["verify", &slice]).assert().success();
        whole.tape = slice;
        for part in [windows, whole] {
            part.assert_culprits("tables.c");
            let row = part.rows("--by stack --metric walks").remove(0);
            assert_eq!(strings(&row["functions"])[..2], ["look_up", "main"]);
        }
    }
}

#[test]
fn library_code_goes_to_its_caller_and_inclusive_counts_to_every_frame() {
    let recorded = Recorded::of("--stacks", &[sample("causes/tables")]);
    let faults = |flags: &str| recorded.rows(&format!("{flags} --frames unlimited"));
    // The first touches of 2 MiB, all in `memset`, and perhaps some of the C library's code.
    let of_call = count_of(&faults("--by caller"), &line("tables.c", "the library call"));
    assert!((512..520).contains(&of_call), "{of_call}");
    assert_eq!(count_of(&faults("--by line"), &line("tables.c", "the library call")), 0);

    let (stacks, inclusive) = (faults("--by stack"), faults("--inclusive"));
    for function in ["main", "new_table", "grab"] {
        let through = stacks.iter().filter(|row| strings(&row["functions"]).contains(&function));
        let expected: u64 = through.map(|row| row["count"].as_u64().unwrap()).sum();
        assert!(expected > 4096);
        assert_eq!(count_of(&inclusive, function), expected, "{function}");
    }

    let arguments = ["top", &recorded.tape, "--frames", "unlimited", "--folded", "-"];
    let folded = pagetape().args(arguments).assert().success().get_output().stdout.clone();
    let folded = String::from_utf8(folded).unwrap();
    let through = |part: &str| -> u64 {
        let lines = folded.lines().filter(|line| line.contains(part));
        lines.map(|line| line.rsplit_once(' ').unwrap().1.parse::<u64>().unwrap()).sum()
    };
    assert_eq!(through("main;new_table;grab"), count_of(&inclusive, "grab"));
    assert_eq!(through(""), recorded.top("--frames unlimited")["total"]);
    pagetape().args(["top", &recorded.tape, "--pprof", &recorded.tape]).assert().failure();
}

#[test]
fn tables_fit_the_terminal() {
    let recorded = Recorded::of("--heap --engine pages", &[sample("names/culprit")]);
    for by in ["function", "line", "caller", "stack", "allocation", "mapping"] {
        let run =
            pagetape().args(["top", &recorded.tape, "--by", by]).env("COLUMNS", "50").assert();
        let text = String::from_utf8(run.success().get_output().stdout.clone()).unwrap();
        assert!(text.lines().all(|line| line.chars().count() <= 50), "{text}");
        assert!(by != "function" || text.contains("audit<"), "{text}");
    }
}

#[test]
fn a_tape_without_stacks_and_a_stripped_program_say_what_to_do() {
    let said = |recorded: &Recorded, flags: &str, status| {
        let run = pagetape().args(["top", &recorded.tape]).args(flags.split(' ')).assert();
        String::from_utf8(run.code(status).get_output().stderr.clone()).unwrap()
    };
    let plain = Recorded::of("", &[sample("causes/family")]);
    for flags in ["--by caller", "--by stack", "--inclusive", "--folded -"] {
        assert!(said(&plain, flags, 1).contains("record --stacks"), "{flags}");
    }
    assert!(said(&plain, "--by allocation", 1).contains("record --heap"));
    let fault = ["record", "--engine", "fault", "--stacks", "-o", &plain.tape, "--", "true"];
    pagetape().args(fault).assert().code(125);

    let stripped = plain.folder.path().join("stripped");
    let mut strip = assert_cmd::Command::new("strip");
    strip.arg(static_sample("causes/family")).arg("-o").arg(&stripped).assert().success();
    let recorded = Recorded::of("--heap", &[stripped]);
    assert!(
        said(&recorded, "--by caller", 0)
            .contains("for stripped: no debug information. Compile with -g")
    );
    assert!(said(&recorded, "--by allocation", 0).contains("do not strip"));
}
