"""From a command to its findings, and from a long tape to its report."""

import statistics
from collections.abc import Iterator

from bench import Bench, half
from process import Command
from results import MB, TIMES, Row, against, at_most, count, range_row
from workloads import python


def rows(bench: Bench) -> Iterator[Row]:
    page = bench.file("report.html")
    program = ["--", python(), "-c", "print(6 * 7)"]
    yield Row("`run`, Python's start", bench.best(["run", *program]).seconds, "s", at_most(2))
    seconds = bench.best(["run", "--report", page, *program]).seconds
    yield Row("`run --report`, Python's start", seconds, "s", at_most(3))

    tapes = {"gzip": bench.gzip_of(bench.sized(10**9, 10**7))}
    if not bench.quick:
        tapes["cc"] = bench.tape("cc")
    for name, tape in tapes.items():
        seconds = bench.once(["report", tape.path, "-o", page]).seconds
        basis = f"{count(tape.references)} references to {tape.pages:,} pages"
        yield Row(f"`report`, {name}", seconds, "s", at_most(30), basis)
        yield Row(f"Size of that report, {name}", page.stat().st_size / MB, "MB", at_most(10))

    yield from _in_replays(bench)

    forks, pages = bench.build("benches/programs/forks.c"), bench.sized(65_536, 1_024)
    many, one = (
        bench.best(["report", bench.record(f"forks-{n}", [forks, pages, n]).path, "-o", page])
        for n in (200, 1)
    )
    measure = f"`report`, 200 forks of {pages // 256} MiB against one fork"
    basis = against(many.seconds, one.seconds)
    yield Row(measure, many.seconds / one.seconds, TIMES, at_most(2), basis)


def _in_replays(bench: Bench) -> Iterator[Row]:
    """Commands that read a whole exact tape, over a plain replay of it. All get one CPU."""
    commands: dict[str, tuple[Command, int]] = {
        "top": ([], 2),
        "verify": ([], 1),
        "report": (["-o", bench.file("report.html")], 5),
    }
    prices: dict[str, list[Row]] = {name: [] for name in commands}
    for program in bench.programs:
        tape = bench.tape(program)
        lines: list[Command] = [["replay", tape.path, "--policy", "lru", "--frames", half(tape)]]
        lines += [[name, tape.path, *flags] for name, (flags, _) in commands.items()]
        rounds = [
            [bench.runner.once([bench.binary, *line], one_cpu=True).seconds for line in lines]
            for _ in range(bench.sized(3, 1))
        ]
        replay, *others = map(statistics.median, zip(*rounds, strict=True))
        for name, seconds in zip(commands, others, strict=True):
            basis = against(seconds, replay)
            prices[name].append(
                Row(f"`{name}`, {program}", seconds / replay, "replays", None, basis)
            )
    for name, (_, most) in commands.items():
        yield from prices[name]
        yield range_row(f"`{name}`", prices[name], at_most(most))
