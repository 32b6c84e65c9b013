//! Sweeps on a real Slurm cluster of one node, which `slurm.sh` runs on loopback.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::{TIME_LIMIT, pagetape};

const PLAN: &str = r#"
traces = ["*.trace"]
policies = ["fifo", "lru", "opt"]
frames = [3, 4]

[slurm]
partition = "main"
time = "0:02:00"
"#;

/// The script stops the cluster when its input closes, so it does even if this process is killed.
struct Cluster {
    script: Child,
    folder: TempDir,
}

impl Cluster {
    fn start() -> Self {
        let is_free = |port: u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
        let port = (16_817..16_917).step_by(2).find(|&port| is_free(port) && is_free(port + 1));
        let folder = tempfile::tempdir().unwrap();
        let script = Command::new("bash")
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/checks/slurm.sh"))
            .arg(folder.path())
            .arg(port.unwrap().to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn();
        let mut cluster = Self { script: script.unwrap(), folder };
        let first_line = BufReader::new(cluster.script.stdout.as_mut().unwrap()).lines().next();
        assert_eq!(first_line.transpose().unwrap().as_deref(), Some("ready"));
        cluster
    }

    fn sweep(&self, folder: &Path, args: &[&str]) -> assert_cmd::assert::Assert {
        let mut command = pagetape();
        command.current_dir(folder).env("SLURM_CONF", self.folder.path().join("slurm.conf"));
        command.args(["sweep", "plan.toml"]).args(args).assert()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // `wait` closes its input first.
        let _ = self.script.wait();
    }
}

#[test]
fn a_job_array_gives_the_table_of_a_local_sweep() {
    let cluster = Cluster::start();
    let folder = tempfile::Builder::new().prefix("it's 100%j ").tempdir().unwrap();
    let folder = folder.path();
    let write = |name: &str, text: &str| fs::write(folder.join(name), text).unwrap();
    let lines =
        |pages: &str| pages.chars().map(|page| format!("0x{page}000 R\n")).collect::<String>();
    write("textbook.trace", &lines("70120304230321201701"));
    write("anomaly.trace", &lines("123412512345"));
    write("plan.toml", PLAN);
    let local = cluster.sweep(folder, &["--csv", "--store", "local"]).success();
    let local = String::from_utf8(local.get_output().stdout.clone()).unwrap();
    assert_eq!(local.lines().count(), 13);

    // The command returns at once, and a second job writes the table.
    let submit = ["--slurm", "-o", "table.csv", "--", "--array=0-2%2"];
    cluster.sweep(folder, &submit).success().stdout("");
    write("plan.toml", "edited while the jobs wait");
    let started = Instant::now();
    while !folder.join("table.csv").exists() && started.elapsed() < TIME_LIMIT {
        std::thread::sleep(Duration::from_millis(100));
    }
    assert_eq!(fs::read_to_string(folder.join("table.csv")).unwrap(), local);
    let logs = fs::read_dir(folder.join("plan.store/slurm")).unwrap();
    let logs = logs.map(|file| fs::read_to_string(file.unwrap().path()).unwrap());
    assert_eq!(logs.filter(|log| log.contains("4 rows: 4 computed")).count(), 3);

    // With --wait the table comes here, and a task that fails costs only its own rows.
    write("plan.toml", &PLAN.replace(r#""*.trace""#, r#""*.trace", "absent""#));
    let waited =
        cluster.sweep(folder, &["--slurm", "--wait", "--csv", "--store", "second"]).code(1);
    let said = String::from_utf8_lossy(&waited.get_output().stderr).into_owned();
    assert!(said.contains("18 rows: 0 computed, 12 from the store, 6 failed"), "{said}");

    let refused = cluster.sweep(folder, &["--slurm", "--", "--partition=absent"]).code(1);
    assert!(String::from_utf8_lossy(&refused.get_output().stderr).contains("invalid partition"));
}
