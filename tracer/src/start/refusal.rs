//! Says why a process cannot be traced.

use std::io;

use crate::Error;
use crate::procfs;
use crate::ptrace::Tid;

/// Names the cause of a refused `PTRACE_SEIZE`, and its fix.
pub fn refusal(target: Tid, is_child: bool, error: &io::Error) -> Error {
    let this = Tid(std::process::id().cast_signed());
    let yama = std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    let tracer = procfs::status_number(target, "TracerPid").filter(|&tracer| tracer != 0);
    let is_foreign = procfs::status(target, "Uid") != procfs::status(this, "Uid");
    let cause = match (tracer, yama.trim()) {
        (Some(tracer), _) => {
            let name = procfs::status(Tid(tracer), "Name").unwrap_or_default();
            format!(
                "it is already traced by {name} (process {tracer}), and a program can have only one tracer"
            )
        }
        (_, "3") => {
            "Yama forbids ptrace until the next boot (kernel.yama.ptrace_scope is 3)".into()
        }
        _ if is_foreign => "it belongs to another user; record it as that user, or as root".into(),
        _ => format!(
            "ptrace is forbidden here ({error})\n  \
             with Yama:      sudo sysctl kernel.yama.ptrace_scope={}\n  \
             in a container: start it with --cap-add=SYS_PTRACE --security-opt seccomp=unconfined",
            u8::from(is_child)
        ),
    };
    let subject = if is_child { "the program".into() } else { format!("process {target}") };
    Error::Untraceable(format!("cannot trace {subject}: {cause}"))
}
