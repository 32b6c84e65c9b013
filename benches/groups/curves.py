"""The whole exact LRU curve, and the least memory that meets a target."""

import math
from collections.abc import Iterator

from bench import Bench, Tape
from process import Usage
from results import TIMES, Row, against, at_most, flat_memory


def rows(bench: Bench) -> Iterator[Row]:
    for program in bench.programs:
        tape = bench.tape(program)
        curve, single = _curve(bench, tape).seconds, bench.lru(tape).usage.seconds
        basis = against(curve, single)
        yield Row(f"lru curve, {program}", curve / single, "replays", at_most(3), basis)

    pages = bench.sized(100_000, 2_000)
    for name, small, large in (
        ("gzip ten times as long", bench.tape("gzip"), bench.long_gzip(10)),
        (
            "Zipf with ten times the references and pages",
            bench.zipf(pages, 10 * pages, 0.8),
            bench.zipf(10 * pages, 100 * pages, 0.8),
        ),
    ):
        shorter, longer = _curve(bench, small), _curve(bench, large)
        target = at_most(_n_log_pages(large) / _n_log_pages(small))
        basis = f"{against(longer.seconds, shorter.seconds)}; the target is n log(pages)"
        yield Row(f"Growth in time, {name}", longer.seconds / shorter.seconds, TIMES, target, basis)
        if large.pages < 2 * small.pages:
            yield flat_memory(f"Growth in memory, {name}", longer.peak, shorter.peak)

    work = bench.sized([100_000, 4_000_000], [2_000, 20_000])
    tapes = {program: bench.tape(program) for program in bench.programs}
    tapes["a cache that frees pages"] = bench.record(
        "cache", [bench.build("benches/programs/cache.c"), *work]
    )
    for name, tape in tapes.items():
        plain = _curve(bench, tape).seconds
        aimed = bench.best(["curve", tape.path, "--target", "1.1x,0.01%"]).seconds
        yield Row(f"`--target`, {name}", aimed / plain, "curves", at_most(2), against(aimed, plain))


def _curve(bench: Bench, tape: Tape) -> Usage:
    return bench.best(["curve", tape.path, "--policy", "lru"])


def _n_log_pages(tape: Tape) -> float:
    return tape.references * math.log(tape.pages)
