"""The Python module. It must be installed beside libCacheSim, from a release build."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench import Bench, half
from peers import NO_LIBCACHESIM
from process import ROOT, Command, CommandError
from results import TIMES, Row, at_least, rate

SCRIPT = ROOT / "python" / "benches" / "measure.py"
NOT_INSTALLED = "needs `pip install .` in the environment that has libCacheSim"


def rows(bench: Bench) -> Iterator[Row]:
    if not bench.peers.libcachesim:
        yield Row("Python module", None, TIMES, None, NO_LIBCACHESIM)
        return

    def measure(*arguments: str | Path | int) -> Any:  # noqa: ANN401
        command: Command = [sys.executable, SCRIPT, *arguments]
        return json.loads(bench.runner.once(command).stdout)

    if not measure("installed"):
        yield Row("Python module", None, TIMES, None, NOT_INSTALLED)
        return
    for program in bench.programs:
        references, seconds = measure("pages", bench.tape(program).path)
        name = f"Pages to NumPy, {program}"
        speed = references / seconds / 1e6
        yield Row(name, speed, "M refs/s", at_least(100), "by the CPU time of all threads")

    pages = bench.sized(100_000, 10_000)
    zipf, sort = bench.zipf(pages, 20 * pages, 0.8), bench.middle("sort", 15 * pages)
    for name, tape, frames in [("Zipf", zipf, pages // 10), ("sort", sort, half(sort))]:
        exported = bench.export(tape, "oracle-general")
        (faults, ours), (misses, theirs) = measure("policy", tape.path, exported, frames)
        exported.unlink()
        if faults != misses:
            raise CommandError(f"LRU in Python on {name}: {faults} faults, but {misses} misses")
        basis = f"{rate(tape.references / ours)} against {rate(tape.references / theirs)}"
        yield Row(
            f"LRU in Python over PluginCache, {name}", theirs / ours, TIMES, at_least(1), basis
        )
