"""Runs commands and measures them."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

Command = Sequence[str | int | float | Path]

ROOT = Path(__file__).resolve().parent.parent
TIME_LIMIT = 900
MOST_REPEATS = 5
# The environment lies on a traced program's stack and steers its locale, so it is fixed.
ENVIRONMENT = {"LC_ALL": "C", "PYTHONHASHSEED": "0", "PATH": os.environ.get("PATH", os.defpath)}


class CommandError(Exception):
    """A command failed, or gave a result that makes its time meaningless."""


@dataclass(frozen=True)
class Usage:
    """What one run took. Memory is in bytes."""

    seconds: float
    peak: int
    """Of the largest process, be it the command or a descendant."""
    own_peak: int
    """Of the command alone. It is sampled, so it is only good for long runs."""
    stdout: str
    stderr: str


class Runner:
    """Runs commands in the scratch folder, one at a time."""

    def __init__(self, folder: Path, *, cpu_time: bool, repeat_for: float, verbose: bool) -> None:
        self.folder = folder
        self.cpu_time = cpu_time
        self.repeat_for = repeat_for
        self.verbose = verbose
        self.launcher = self.compile(ROOT / "benches/programs/measure.c")

    def compile(self, source: Path) -> Path:
        """Builds a program once, with the flags of its `// cc:` line."""
        program = self.folder / source.stem
        if not program.exists():
            lines = source.read_text().splitlines()
            flags = [flag for line in lines if line[:6] == "// cc:" for flag in line.split()[2:]]
            command = ["cc", "-O1", "-o", str(program), str(source), *flags]
            built = subprocess.run(command, capture_output=True, text=True, check=False)
            if built.returncode:
                raise CommandError(f"cannot compile {source}: {built.stderr}")
        return program

    def once(self, command: Command, *, one_cpu: bool = False, into: Path | None = None) -> Usage:
        """Runs `command`, and keeps its output unless that goes `into` a file."""
        words = [str(word) for word in command]
        figures, stdout, stderr = (self.folder / name for name in ("usage", "stdout", "stderr"))
        cpu = the_one_cpu() if one_cpu else -1
        with (into or stdout).open("wb") as output, stderr.open("wb") as errors:
            child = subprocess.Popen(
                [self.launcher, figures, str(cpu), *words],
                cwd=self.folder,
                env=ENVIRONMENT | {"TMPDIR": str(self.folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
        try:
            status = child.wait(TIME_LIMIT)
        except subprocess.TimeoutExpired:
            raise CommandError(f"`{shlex.join(words)}` took over {TIME_LIMIT} s") from None
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
                child.wait()
        said = stderr.read_text(errors="replace")
        if status:
            raise CommandError(f"`{shlex.join(words)}` ended with {status}: {said[-500:].strip()}")
        wall, cpu_seconds, peak, own_peak = figures.read_text().split()
        if self.verbose:
            note(f"{float(wall):7.2f} s wall {float(cpu_seconds):7.2f} s CPU  {shlex.join(words)}")
        return Usage(
            seconds=float(cpu_seconds if self.cpu_time else wall),
            peak=int(peak) * 1024,
            own_peak=int(own_peak) * 1024,
            stdout="" if into else stdout.read_text(errors="replace"),
            stderr=said,
        )

    def best(self, command: Command, *, one_cpu: bool = False, into: Path | None = None) -> Usage:
        """The fastest of a few runs: short commands are the noisiest, so they run most often."""
        runs = [self.once(command, one_cpu=one_cpu, into=into)]
        while len(runs) < MOST_REPEATS and sum(run.seconds for run in runs) < self.repeat_for:
            runs.append(self.once(command, one_cpu=one_cpu, into=into))
        return min(runs, key=lambda run: run.seconds)


def the_one_cpu() -> int:
    """The CPU of commands that get only one."""
    return max(os.sched_getaffinity(0))


def note(message: str) -> None:
    """Tells the person waiting; standard output is kept for the results."""
    print(message, file=sys.stderr, flush=True)
