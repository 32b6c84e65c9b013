"""The other tools, each of which may be missing."""

import importlib.metadata
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from process import ROOT, Command, CommandError, Runner, Usage, the_one_cpu

NO_LACKEY = "valgrind is not installed"
NO_LIBCACHESIM = "this Python has no libcachesim"
NO_DRMEMTRACE = "no --dynamorio was given"


class Lackey:
    """Valgrind's lackey, writing its trace to nowhere."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.version = runner.once(["valgrind", "--version"]).stdout.strip().replace("-", " ")

    def trace(self, command: Command) -> Usage:
        flags = ["--tool=lackey", "--trace-mem=yes", "--trace-children=yes", "--log-file=/dev/null"]
        return self.runner.best(["valgrind", *flags, *command], into=Path(os.devnull))


@dataclass(frozen=True)
class Simulation:
    """One run of libCacheSim's loop."""

    seconds: float
    requests: int
    misses: int
    hashpower: int


class LibCacheSim:
    """libCacheSim's wheel, in a process of its own."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.version = f"libCacheSim {importlib.metadata.version('libcachesim')}"

    @contextmanager
    def reading(self, trace: Path) -> Iterator[Callable[[str, int], Simulation]]:
        """Gives a function that runs a policy in so many frames, on the CPU of one-CPU commands."""
        clock = "cpu" if self.runner.cpu_time else "wall"
        command = [sys.executable, str(ROOT / "benches/libcachesim_loop.py"), str(trace), clock]
        log, pipe = self.runner.folder / "libcachesim.log", subprocess.PIPE
        with (
            log.open("w") as errors,
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, text=True) as child,
        ):
            os.sched_setaffinity(child.pid, {the_one_cpu()})

            def simulate(policy: str, frames: int) -> Simulation:
                assert child.stdin
                assert child.stdout
                with suppress(BrokenPipeError):
                    os.write(child.stdin.fileno(), f"{policy} {frames}\n".encode())
                if answer := child.stdout.readline():
                    return Simulation(**json.loads(answer))
                said = log.read_text(errors="replace")[-500:].strip()
                raise CommandError(f"libCacheSim failed on {policy} in {frames} frames: {said}")

            try:
                yield simulate
            finally:
                child.kill()


class Drmemtrace:
    """DynamoRIO's drmemtrace, in its offline mode."""

    def __init__(self, runner: Runner, installation: Path) -> None:
        self.runner = runner
        self.tool: Command = [installation / "bin64/drrun", "-t", "drmemtrace"]
        self.output = runner.folder / "drmemtrace"
        self.version = installation.name

    def capture(self, command: Command) -> Usage:
        """Writes raw traces, which no tool can read until they are converted."""
        self.output.mkdir()
        try:
            return self._capture(command)
        finally:
            shutil.rmtree(self.output)

    def tlb_rate(self, command: Command) -> float:
        """References a second of the TLB tool, on a trace that has been converted already."""
        self.output.mkdir()
        try:
            self._capture(command)
            folders = list(self.output.glob("drmemtrace.*.dir"))
            if len(folders) != 1:
                raise CommandError(f"drmemtrace wrote {len(folders)} traces for one process")
            read: Command = [*self.tool, "-indir", folders[0], "-tool"]
            # The first tool to read a trace converts it.
            references = _references(self.runner.once([*read, "basic_counts"]))
            return references / self.runner.best([*read, "TLB"]).seconds
        finally:
            shutil.rmtree(self.output)

    def _capture(self, command: Command) -> Usage:
        offline: Command = ["-offline", "-outdir", self.output, "--", *command]
        return self.runner.once([*self.tool, *offline], into=Path(os.devnull))


def _references(basic_counts: Usage) -> int:
    totals = r"(\d+) total (?:\(fetched\) instructions|data loads|data stores)"
    counts = re.findall(totals, basic_counts.stdout + basic_counts.stderr)
    if len(counts) != 3:
        raise CommandError("cannot find the totals in the output of drmemtrace's basic_counts")
    return sum(int(count) for count in counts)


class Peers:
    """Those that are installed."""

    def __init__(self, runner: Runner, dynamorio: Path | None) -> None:
        self.lackey = Lackey(runner) if shutil.which("valgrind") else None
        self.drmemtrace = Drmemtrace(runner, dynamorio) if dynamorio else None
        self.libcachesim: LibCacheSim | None
        try:
            self.libcachesim = LibCacheSim(runner)
        except importlib.metadata.PackageNotFoundError:
            self.libcachesim = None

    def versions(self) -> list[str]:
        return [peer.version for peer in (self.lackey, self.libcachesim, self.drmemtrace) if peer]
