//! One plan on many machines. tests/checks/slurm.rs has a real Slurm.

use std::fs;

use super::{Folder, PLAN, Printed};

#[test]
fn shards_on_separate_machines_merge_into_the_whole_table() {
    let whole = Folder::with_plan(PLAN).sweep(&["--json"], 0);
    let machines = [1, 2, 3, 4, 5].map(|index| (format!("{index}/5"), Folder::with_plan(PLAN)));
    let parts =
        machines.iter().flat_map(|(shard, at)| at.sweep(&["--json", "--shard", shard], 0).rows());
    assert_eq!(parts.collect::<Vec<_>>(), whole.rows());

    let stores = machines.each_ref().map(|(_, machine)| machine.path("plan.store"));
    let stores = stores.each_ref().map(|store| store.to_str().unwrap());
    let home = Folder::with_plan(PLAN);
    let merge =
        |stores: &[&str], status| home.sweep(&[&["--json", "--merge"], stores].concat(), status);
    merge(&stores[..4], 1)
        .saying("not in the store")
        .saying("0 computed, 10 from the store, 2 failed");
    assert_eq!(merge(&stores[3..], 0).stdout, whole.stdout);
    merge(&["absent"], 1).saying("absent is no store");
}

#[test]
fn shards_share_a_store_at_the_same_time() {
    let folder = Folder::with_plan(&format!("{PLAN}output = 'table.csv'"));
    std::thread::scope(|scope| {
        for shard in ["1/3", "2/3", "3/3", "2/3", "40/40"] {
            scope.spawn(|| folder.sweep(&["--shard", shard], 0));
        }
    });
    assert!(!folder.path("table.csv").exists());
    folder.sweep(&["--merge"], 0).saying("12 from the store");
    assert_eq!(fs::read_to_string(folder.path("table.csv")).unwrap().lines().count(), 13);
}

#[test]
fn a_shard_that_does_not_exist_is_misuse() {
    let folder = Folder::with_plan(PLAN);
    for shard in ["0/2", "3/2", "1/0", "2", "a/b"] {
        folder.sweep(&["--shard", shard], 2).saying("from 1 to N");
    }
}

#[cfg(unix)]
mod slurm {
    use std::os::unix::fs::symlink;

    use super::*;
    use crate::support::pagetape;

    /// Submits with a `PATH` that holds only the folder, so that no real cluster is reached.
    fn submit(folder: &Folder, args: &[&str], status: i32) -> Printed {
        let mut command = pagetape();
        command.current_dir(folder.path("")).env("PATH", folder.path(""));
        Printed::of(command.args(["sweep", "plan.toml", "--slurm"]).args(args), status)
    }

    #[test]
    fn a_dry_run_shows_a_script_and_the_options() {
        let folder = Folder::with_plan(&format!("{PLAN}[slurm]\nshards = 5\ntime = '1:00:00'"));
        let shown = submit(&folder, &["--dry-run", "--", "--nice"], 0);
        assert!(shown.stdout.contains(r#"--shard "$SLURM_ARRAY_TASK_ID/5""#), "{}", shown.stdout);
        shown.saying("--time=1:00:00").saying("--nice").saying("--array=1-5");
    }

    #[test]
    fn a_users_array_is_honoured_in_every_spelling() {
        let folder = Folder::with_plan(PLAN);
        let dry_run = |words: &str, status| {
            submit(&folder, &Vec::from_iter(format!("--dry-run {words}").split(' ')), status)
        };
        for spelling in
            ["--array=1-4%2", "--array 1-4%2", "--arr=1-4%2", "-a 1-4%2", "-a1-4%2", "-Ha1-4%2"]
        {
            let shown = dry_run(&format!("-- -a 7 {spelling}"), 0).saying("--array=1-4%2");
            assert_eq!(shown.stderr.matches("1-4").count(), 1, "{}", shown.stderr);
            assert_eq!(shown.stderr.contains(" -H "), spelling.contains('H'));
            assert!(shown.stdout.contains("$SLURM_ARRAY_TASK_ID/4"), "{}", shown.stdout);
        }
        assert!(dry_run("-- -a 0-2", 0).stdout.contains("$((SLURM_ARRAY_TASK_ID + 1))/3"));
        dry_run("--shards 3 -- --array=%2", 0).saying("--array=1-3%2");
        let part = dry_run("--shards 6 -- -a 1-5:2", 0).saying("3 of the 6 shards");
        assert!(part.stdout.contains("$SLURM_ARRAY_TASK_ID/6"));
        dry_run("--shards 3 -- -a 1-4", 2).saying("from 1 to 3");
        dry_run("-- -a 2,4", 2).saying("--shards");
        for bad in ["-a", "--array=", "-a 4-1", "-a 1-4:0", "-a 1-4%", "-a 1-99999999999"] {
            dry_run(&format!("-- {bad}"), 2);
        }
    }

    #[test]
    fn a_missing_or_refusing_sbatch_is_an_error() {
        let folder = Folder::with_plan(PLAN);
        submit(&folder, &[], 1).saying("cannot run sbatch");
        symlink("/usr/bin/false", folder.path("sbatch")).unwrap();
        submit(&folder, &[], 1).saying("sbatch took no job");
    }
}
