"""Recording, signals and the GIL."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

import pagetape

COMMAND = Path(sys.executable).with_name("pagetape")
SHOW_SIGNALS = ["grep", "-E", "^Sig(Ign|Blk)", "/proc/self/status"]


class Stack(pagetape.Policy):
    """Its methods are not Python's own code, so they neither see signals nor let threads run."""

    def __init__(self, frames: int) -> None:
        pages: list[int] = []
        vars(self).update(insert=pages.append, evict=pages.pop, remove=pages.remove)


@pytest.fixture
def endless(tmp_path: Path) -> pagetape.Trace:
    """A few lines that stand for five billion references."""
    path = tmp_path / "endless.lis"
    path.write_text("".join(f"0 50000 0 {line}\n" for line in range(100_000)))
    return pagetape.open(path, format="arc")


@pytest.fixture
def ctrl_c() -> Iterator[Callable[[Callable[[], bool]], None]]:
    """Sends SIGINT once a condition holds, from a thread that needs the GIL to do so."""
    before, is_over = signal.signal(signal.SIGINT, signal.default_int_handler), threading.Event()

    def send_when(is_time: Callable[[], bool]) -> None:
        while not is_over.wait(0.5):
            if is_time():
                return os.kill(os.getpid(), signal.SIGINT)

    yield lambda is_time: threading.Thread(target=send_when, args=[is_time]).start()
    is_over.set()
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    "call",
    [
        lambda trace: pagetape.replay(trace, frames=10),
        lambda trace: pagetape.replay(trace, Stack, frames=10),
        lambda trace: pagetape.curve(trace),
        lambda trace: pagetape.sweep(traces=trace, frames=10),
        lambda trace: pagetape.sweep(traces=trace, policy=Stack, frames=10),
        lambda trace: pagetape.top(trace, by="mapping"),
        lambda trace: all(trace.pages()),
    ],
)
def test_ctrl_c_ends_a_long_call(
    endless: pagetape.Trace,
    ctrl_c: Callable[[Callable[[], bool]], None],
    call: Callable[[pagetape.Trace], object],
) -> None:
    ctrl_c(lambda: True)
    with pytest.raises(KeyboardInterrupt):
        call(endless)


def test_ctrl_c_ends_a_recording_and_its_program(
    tmp_path: Path, ctrl_c: Callable[[Callable[[], bool]], None]
) -> None:
    pid = tmp_path / "pid"
    ctrl_c(lambda: pid.exists() and pid.read_text().endswith("\n"))
    with pytest.raises(KeyboardInterrupt):
        pagetape.record(["sh", "-c", "echo $$ > pid; exec sleep 60"], cwd=tmp_path)
    deadline = time.monotonic() + 30
    while Path("/proc", pid.read_text().strip()).exists():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_program_inherits_no_signal_settings(tmp_path: Path) -> None:
    before = signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    try:
        with (tmp_path / "out").open("w") as out:
            pagetape.record(SHOW_SIGNALS, stdout=out, duration="60s")
    finally:
        signal.signal(signal.SIGUSR2, before)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    assert (tmp_path / "out").read_text().split() == ["SigBlk:", "0" * 16, "SigIgn:", "0" * 16]


@pytest.mark.parametrize("program", [SHOW_SIGNALS, ["env"]])
def test_the_command_runs_a_program_as_its_caller_would(tmp_path: Path, program: list[str]) -> None:
    def output(*prefix: str | Path) -> bytes:
        environment = {"PATH": os.environ["PATH"]}
        return subprocess.check_output(["nohup", *prefix, *program], env=environment, timeout=60)

    assert output(COMMAND, "record", "-o", tmp_path / "a.tape", "--") == output()


def test_a_program_s_failure_is_no_exception_but_the_recorder_s_is() -> None:
    assert pagetape.record(["sh", "-c", "exit 125"], duration="60s").exit_status == 125
    with pytest.raises(FileNotFoundError, match="no-such-program"):
        pagetape.record(["no-such-program"])
    with pytest.raises(pagetape.UsageError, match="engine"):
        pagetape.record(["true"], engine="none")


def test_slurm_s_jobs_run_the_command_and_not_python(pages: Path) -> None:
    plan = pages.with_name("plan.toml")
    plan.write_text("traces = 'pages.txt'\n")
    script = subprocess.check_output([COMMAND, "sweep", plan, "--slurm", "--dry-run"], text=True)
    assert f"exec {COMMAND} sweep" in script
