"""Asks `pagetape size` what it expects of the guest."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench import NOWHERE, Bench
from guest.machine import READ_AHEAD_PAGES, Setting
from guest.programs import PROGRAMS


class Model:
    """Records each program on this machine, in a copy of the guest's /work."""

    def __init__(self, bench: Bench, work: Path) -> None:
        self._bench = bench
        self._work = Path(shutil.copytree(work, bench.file("guest-work")))

    def size(
        self, program: str, setting: Setting, limits: Sequence[int] = (), engine: str = "pages"
    ) -> dict[str, Any]:
        flags = [
            *("--swap", "unlimited" if setting.swap else "none", "--reclaim", setting.reclaim),
            *("--cache", setting.cache, "--huge", setting.huge, "--zswap", "off"),
            *("--read-ahead", str(READ_AHEAD_PAGES), "--swappiness", "60"),
            *(["--memory", ",".join(map(str, limits))] if limits else []),
        ]
        answer = self._bench.once(["size", self._tape(program, engine), "--json", *flags])
        return dict(json.loads(answer.stdout))

    def _tape(self, program: str, engine: str) -> Path:
        tape = self._bench.file(f"guest-{program}-{engine}.tape")
        if not tape.exists():
            shutil.rmtree(self._work / "out")
            (self._work / "out").mkdir()
            as_in_guest = ["env", "-C", str(self._work), "PATH=/usr/bin", "TMPDIR=out"]
            record = [str(self._bench.binary), "record", "--engine", engine, "-o", str(tape), "--"]
            self._bench.runner.once(
                [*as_in_guest, *record, *PROGRAMS[program].command], into=NOWHERE
            )
        return tape
