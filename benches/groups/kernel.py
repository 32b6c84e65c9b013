"""Holds `size` against Debian's kernel, which runs the same programs in an emulated guest."""

import dataclasses
import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bench import Bench
from guest import image
from guest.machine import Setting
from guest.model import Model
from guest.programs import PROGRAMS
from guest.truth import RECLAIMS, Truth
from results import Row, at_least, at_most, figure

PERCENT = "%"
MIB = 1 << 20
# The file system's own blocks and the timing of I/O move a count by about this much between runs.
NOISE_PAGES, NOISE_SHARE = 64, 0.02

Answer = Mapping[str, Any]


def _errors(measure: str, pairs: Mapping[str, tuple[float, float]], most: float) -> Row:
    """The largest error of the model's figure against the one beside it."""
    errors = {program: 100 * (ours / real - 1) for program, (ours, real) in pairs.items()}
    ranked = sorted(errors, key=lambda program: -abs(errors[program]))
    misses = [program for program in ranked if abs(errors[program]) > most]
    named = ", ".join(f"{program} {errors[program]:+.1f}%" for program in misses or ranked[:1])
    basis = f"{len(errors) - len(misses)} of {len(errors)} within; worst: {named}"
    return Row(f"{measure}: largest error", abs(errors[ranked[0]]), PERCENT, at_most(most), basis)


def _pages_read(counts: Answer) -> float:
    return float(counts["bytes_read"] / 4096)


def _refaults(counts: Answer) -> float:
    return float(counts["refaults_anon"] + counts["refaults_file"])


def _brackets(
    truth: Truth,
    model: Model,
    program: str,
    count: Callable[[Answer], float],
    known: dict[Any, Any],
) -> Iterator[tuple[float, float]]:
    """For each limit: how far the kernel's count lies outside the model's, and its noise."""
    for reclaim in RECLAIMS:
        for swap in (False, True):
            cases = list(truth.under_pressure(program, reclaim, swap=swap))
            limits = [int(share * (it.limit or 0)) for it, _ in cases for share in (0.9, 1, 1.1)]
            if cases and (program, reclaim, swap) not in known:
                known[program, reclaim, swap] = model.size(program, cases[0][0], limits)["results"]
            for index, (_, counts) in enumerate(cases):
                rows = known[program, reclaim, swap][3 * index : 3 * index + 3]
                ours = [math.inf if row["oom"] else count(row) for row in rows]
                real = dataclasses.asdict(counts)
                noise = max(NOISE_PAGES, NOISE_SHARE * _pages_read(real))
                yield max(min(ours) - count(real), count(real) - max(ours), 0), noise


def _under_pressure(truth: Truth, model: Model, programs: Sequence[str]) -> Iterator[Row]:
    known: dict[Any, Any] = {}
    for name, count in (("Bytes read", _pages_read), ("Refaults", _refaults)):
        cases = [
            it for program in programs for it in _brackets(truth, model, program, count, known)
        ]
        near = sum(distance <= noise for distance, noise in cases)
        strictly = sum(distance == 0 for distance, _ in cases)
        basis = f"{near} of {len(cases)}; {strictly} with no allowance for noise"
        measure = f"{name} between the model's at 0.9 and 1.1 times the limit"
        yield Row(measure, 100 * near / len(cases), PERCENT, at_least(90), basis)


def _recommended(truth: Truth, model: Model, programs: Sequence[str]) -> Row:
    """It counts as thrashing if it reads twice as much as with no limit."""
    reads = {}
    for program in programs:
        for reclaim in RECLAIMS:
            limit = model.size(program, Setting(reclaim=reclaim))["recommended_bytes"]
            counts = truth.counts(program, Setting(limit // 65536 * 65536, reclaim=reclaim))
            times = counts.bytes_read / truth.unlimited(program).bytes_read
            reads[program, reclaim] = math.inf if counts.oom or counts.cut_off else times
    worst = max(reads, key=lambda case: reads[case])
    basis = f"of {len(reads)}; at worst {worst[0]} read {reads[worst]:.2f} times as much"
    failures = sum(times >= 2 for times in reads.values())
    return Row("Runs killed or thrashing at the recommended limit", failures, "", at_most(0), basis)


def _compare(truth: Truth, model: Model, programs: Sequence[str]) -> Iterator[Row]:
    cold = {program: model.size(program, Setting()) for program in programs}
    real = {program: truth.unlimited(program) for program in programs}
    yield _errors("`memory.peak`", {it: (cold[it]["peak_bytes"], real[it].peak) for it in real}, 5)
    huge = Setting(huge="always")
    peaks = {it: (model.size(it, huge)["peak_bytes"], truth.counts(it, huge).peak) for it in real}
    yield _errors("The same with huge pages", peaks, 5)
    faults = {it: (cold[it]["unlimited"]["major_faults"], real[it].major_faults) for it in real}
    yield _errors("Major faults", faults, 15)
    warm = {
        it: (model.size(it, Setting(cache="warm"))["least_bytes"], truth.least(it)) for it in real
    }
    yield _errors("Least limit without a kill, warm cache", warm, 5)
    ends = {it: (cold[it]["least_bytes"], least) for it in real if (least := truth.least_cold(it))}
    row = _errors("Least limit without a kill or a stall, cold cache", ends, 5)
    endless = "".join(f"; {it} thrashes too long to tell" for it in real if it not in ends)
    yield dataclasses.replace(row, basis=row.basis + endless)
    yield from _under_pressure(truth, model, programs)
    yield _recommended(truth, model, programs)
    exact = {program: model.size(program, Setting(), engine="translate") for program in programs}
    for name in ("peak", "least", "recommended"):
        pairs = {it: (cold[it][f"{name}_bytes"], exact[it][f"{name}_bytes"]) for it in real}
        yield _errors(f"`{name}_bytes` of a `pages` tape against an exact one", pairs, 3)


def _rows(bench: Bench, programs: Sequence[str]) -> Iterator[Row]:
    kernel = image.kernel()
    if not (kernel and shutil.which("qemu-system-x86_64")):
        yield Row("The guest", None, "", None, "it needs QEMU, and benches/guest/get-kernel")
        return
    # The guest's counts take half an hour, so they can be kept from one run to the next.
    folder = Path(os.environ.get("PAGETAPE_GUEST") or bench.file("guest"))
    with ExitStack() as stack:
        truth = Truth(folder.resolve(), kernel, stack)
        shutil.rmtree(bench.file("guest-work"), ignore_errors=True)
        yield from _compare(truth, Model(bench, truth.work), programs)
        peaks = sorted(truth.unlimited(program).peak / MIB for program in programs)
    basis = f"{', '.join(programs)}; peaks of {figure(peaks[0])} to {figure(peaks[-1])} MiB"
    yield Row("Programs", len(programs), "", None, basis)


def tuned_rows(bench: Bench) -> Iterator[Row]:
    return _rows(bench, bench.sized([it for it in PROGRAMS if PROGRAMS[it].tuned], ["sort"]))


def held_out_rows(bench: Bench) -> Iterator[Row]:
    return _rows(bench, bench.sized([it for it in PROGRAMS if not PROGRAMS[it].tuned], ["awk"]))
