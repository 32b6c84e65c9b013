"""The binary under test, and the tapes that several groups share."""

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from peers import Peers
from process import ROOT, Command, CommandError, Runner, Usage
from workloads import FULL, PROGRAMS, QUICK, SMALL, Workloads

NOWHERE = Path(os.devnull)
T = TypeVar("T")


@dataclass(frozen=True)
class Tape:
    """A finished tape, and what making it took."""

    path: Path
    made: Usage
    processes: int
    instructions: int
    references: int
    pages: int
    size: int


@dataclass(frozen=True)
class Replay:
    """A timed command that gives `results`, with the first of them."""

    usage: Usage
    result: dict[str, Any]

    @property
    def rate(self) -> float:
        return int(self.result["references"]) / self.usage.seconds


@dataclass
class Bench:
    """All that a group measures with."""

    binary: Path
    runner: Runner
    peers: Peers
    workloads: Workloads
    quick: bool
    tlb: str
    public_traces: Path | None = None
    _tapes: dict[str, Tape] = field(default_factory=dict)

    def sized(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    @property
    def programs(self) -> tuple[str, ...]:
        return self.sized(PROGRAMS, ("gzip", "sort"))

    def file(self, name: str) -> Path:
        return self.runner.folder / name

    def build(self, source: str) -> Path:
        return self.runner.compile(ROOT / source)

    def once(self, arguments: Command) -> Usage:
        return self.runner.once([self.binary, *arguments])

    def best(self, arguments: Command, *, one_cpu: bool = False) -> Usage:
        return self.runner.best([self.binary, *arguments], one_cpu=one_cpu)

    def replay(self, trace: Path, flags: Command, *, one_cpu: bool = False) -> Replay:
        jobs = ["--jobs", "1"] if one_cpu else []
        usage = self.best(["replay", trace, *flags, *jobs, "--json"], one_cpu=one_cpu)
        return Replay(usage, json.loads(usage.stdout)["results"][0])

    def lru(self, tape: Tape, flags: Command = ()) -> Replay:
        """The plain replay that other commands are priced in: LRU, with half the footprint."""
        return self.replay(tape.path, ["--policy", "lru", "--frames", half(tape), *flags])

    def command(self, program: str, *, small: bool = False) -> Command:
        work = self.sized(SMALL if small else FULL, QUICK)
        return self.workloads.command(program, work.get(program, 0))

    def tape(self, program: str, *, small: bool = False) -> Tape:
        name = program.replace(" ", "-") + ("-small" if small else "")
        return self.record(name, self.command(program, small=small))

    def long_gzip(self, times: int) -> Tape:
        """gzip's work `times` over, in one process and so in the same footprint."""
        *command, text = self.command("gzip")
        return self.record(f"gzip-{times}", [*command, *[text] * times])

    def gzip_of(self, references: int) -> Tape:
        """A run of gzip with at least about so many references."""
        return self.long_gzip(math.ceil(references / self.tape("gzip").references))

    def record(self, name: str, command: Command, flags: Command = ()) -> Tape:
        if name not in self._tapes:
            path = self.file(f"{name}.tape")
            record: Command = [self.binary, "record", "-o", path, *flags, "--", *command]
            self._keep(name, path, self.runner.best(record, into=NOWHERE))
        return self._tapes[name]

    def middle(self, program: str, instructions: int) -> Tape:
        """A stretch from the middle of a program's tape, for formats too bulky to hold it all."""
        name = f"{program}-middle-{instructions}"
        if name not in self._tapes:
            whole, path = self.tape(program), self.file(f"{name}.tape")
            skip = max(0, whole.instructions - instructions) // 2
            window: Command = ["--skip", skip, "--limit", instructions]
            self._keep(name, path, self.once(["slice", "--cold", whole.path, *window, "-o", path]))
        return self._tapes[name]

    def zipf(self, pages: int, references: int, exponent: float) -> Tape:
        """Independent references by Zipf's law. An exponent of 0 makes all pages equally likely."""
        name = f"zipf-{pages}-{references}-{exponent}"
        if name not in self._tapes:
            text = self.file("zipf.txt")
            generator = self.build("benches/programs/zipf.c")
            self.runner.once([generator, pages, references, exponent], into=text)
            self.imported(name, text, ["--format", "pages", "--radix", "decimal"])
            text.unlink()
        return self._tapes[name]

    def imported(self, name: str, trace: Path, flags: Command = ()) -> Tape:
        if name not in self._tapes:
            path = self.file(f"{name}.tape")
            self._keep(name, path, self.once(["import", trace, *flags, "-o", path]))
        return self._tapes[name]

    def export(self, tape: Tape, to: str) -> Path:
        path = tape.path.with_suffix(f".{to}")
        self.once(["export", tape.path, "--to", to, "-o", path])
        return path

    def _keep(self, name: str, path: Path, made: Usage) -> None:
        info = json.loads(self.once(["info", path, "--json"]).stdout)
        if not info["complete"]:
            raise CommandError(f"{path.name} is not complete")
        counts = info["processes"], info["instructions"], info["references"], info["pages"]
        self._tapes[name] = Tape(path, made, *counts, size=path.stat().st_size)


def half(tape: Tape) -> int:
    return max(1, tape.pages // 2)
