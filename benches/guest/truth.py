"""Measures each program in the guest: with no limit, at its least limit, and under pressure."""

import dataclasses
import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from guest import image, programs
from guest.machine import Counts, Guest, Setting, boot
from process import CommandError, note

RECLAIMS = ("mglru", "two-list")
PAGE = 4096
# The least limit is sought in steps of this factor.
STEP = 1.025
# Short of memory and without swap, the kernel often kills nothing, and rereads the program's code
# for minutes. So a job is cut off after this many refaults, which the host's load does not change.
MOST_REFAULTS = 60_000
MOST_REFAULTS_NEAR_LEAST = 20_000
MOST_SECONDS = 120
# khugepaged, which the model leaves out, comes by in some runs and not in others. Those are run
# again, so that a count does not depend on its timing.
TRIES_WITHOUT_COLLAPSE = 20


def _whole_pages(size: float) -> int:
    return int(size) // PAGE * PAGE


class Truth:
    """The kernel's counts. They are kept in `folder`, and the guest boots only for new ones."""

    def __init__(self, folder: Path, kernel: Path, stack: ExitStack) -> None:
        self.work = folder / "work"
        self._folder, self._kernel, self._stack = folder, kernel, stack
        self._guest: Guest | None = None
        self._log = folder / "counts.jsonl"
        self._known: dict[tuple[str, Setting], Counts] = {}
        if not self.work.exists():
            programs.make_inputs(self.work)
        for line in self._log.read_text().splitlines() if self._log.exists() else []:
            program, setting, counts = json.loads(line)
            self._known[program, Setting(**setting)] = Counts(**counts)

    def counts(self, program: str, setting: Setting, most_refaults: int = MOST_REFAULTS) -> Counts:
        if (program, setting) not in self._known:
            command = programs.PROGRAMS[program].command
            for _ in range(TRIES_WITHOUT_COLLAPSE):
                counts = self._booted().run(command, setting, MOST_SECONDS, most_refaults)
                if not counts.statistics["thp_collapse_alloc"]:
                    break
            if counts.status and not (counts.oom or counts.cut_off):
                raise CommandError(f"{program} failed in the guest: {counts.stderr}")
            note(f"{counts.seconds:6.1f} s in the guest: {program}, {setting}")
            with self._log.open("a") as log:
                row = program, dataclasses.asdict(setting), dataclasses.asdict(counts)
                print(json.dumps(row), file=log)
            self._known[program, setting] = counts
        return self._known[program, setting]

    def unlimited(self, program: str) -> Counts:
        return self.counts(program, Setting())

    def least(self, program: str) -> int:
        """The least limit without an OOM kill. A warm cache keeps the kill from being put off."""
        guess = max(self.unlimited(program).unreclaimable, 64 * PAGE)
        return self._least_to_finish(program, Setting(cache="warm"), guess)

    def least_cold(self, program: str) -> int | None:
        """The least limit at which it ends with a cold cache, neither killed nor cut off.

        There is none for a program that thrashes far above that, since no run comes to its end.
        """
        guess = self.least(program) + 96 * PAGE
        roomy = Setting(_whole_pages(guess * STEP * STEP**2 * STEP**4))
        if self.counts(program, roomy, MOST_REFAULTS_NEAR_LEAST).cut_off:
            return None
        return self._least_to_finish(program, Setting(), guess)

    def _least_to_finish(self, program: str, setting: Setting, limit: float) -> int:
        def fails(limit: float) -> bool:
            limited = dataclasses.replace(setting, limit=_whole_pages(limit))
            counts = self.counts(program, limited, MOST_REFAULTS_NEAR_LEAST)
            return counts.oom or counts.cut_off

        has_failed = fails(limit)
        # Strides double while the first guess proves to be far off.
        stride = STEP if has_failed else 1 / STEP
        while fails(limit * stride) == has_failed:
            limit, stride = limit * stride, stride**2
        low, high = sorted((limit, limit * stride))
        while high / low > 1.01 * STEP:
            middle = (low * high) ** 0.5
            low, high = (middle, high) if fails(middle) else (low, middle)
        return _whole_pages((low * high) ** 0.5)

    def under_pressure(
        self, program: str, reclaim: str, *, swap: bool
    ) -> Iterator[tuple[Setting, Counts]]:
        """Three limits at which it ends. One that proves too low is raised."""
        peak, least = self.unlimited(program).peak, self.least(program)
        floor = max(0.7 * least, 2 << 20) if swap else max(least + (256 << 10), 2 << 20)
        above = float(peak)
        for share in (0.6, 0.3, 0.08):
            limit = floor + share * (peak - floor)
            for _ in range(3):
                setting = Setting(_whole_pages(limit), swap, reclaim)
                counts = self.counts(program, setting)
                if not (counts.oom or counts.cut_off):
                    yield setting, counts
                    above = limit
                    break
                limit = (limit + above) / 2

    def _booted(self) -> Guest:
        if not self._guest:
            disk = self._folder / "disk"
            if not disk.exists():
                image.make_disk(disk, self.work, programs.needs())
            self._guest = self._stack.enter_context(boot(self._kernel, disk))
        return self._guest
