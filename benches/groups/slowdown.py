"""How much slower than natively programs run that take seconds, and what their tapes weigh."""

import math
import shutil
from collections.abc import Iterator

from bench import NOWHERE, Bench
from process import Command, Usage
from results import TIMES, Row, against, at_least, at_most, flat_memory, mean_row, size

LEAST_SECONDS = 2
# Work to begin with. It is raised until the program takes that long.
WORK = {
    "gzip": 8_000_000,
    "xz": 2_000_000,
    "sort": 40_000_000,
    "python": 2_000_000,
    "cc": 100,
    "sqlite3": 200_000,
    "threads": 2_000_000,
}
# The same for programs that allocate heavily, which are run by `allocates.c` or by Perl.
ALLOCATING = {"cache": 8_000_000, "perl": 2_000_000, "trees": 60_000_000}
PERL = 'my %h; $h{{$_ % 50000}} = {{name => "n$_", list => [1 .. $_ % 8]}} for 1 .. {turns}'
SQL = """
create table t(id integer primary key, k integer, v text);
with recursive n(i) as (select 1 union all select i + 1 from n where i < {rows})
insert into t select i, i * 7919 % 100003, printf('%020d', i * 31) from n;
create index by_k on t(k);
select count(*), max(b.v) from t a join t b on b.id = a.k;
"""


def _command(bench: Bench, program: str, work: int) -> Command:
    if program == "sqlite3":
        return ["sqlite3", ":memory:", SQL.format(rows=work)]
    if program == "threads":
        return [bench.build("benches/programs/threads.c"), work]
    if program == "perl":
        return ["perl", "-e", PERL.format(turns=work)]
    if program in ALLOCATING:
        return [bench.build("benches/programs/allocates.c"), program, work]
    return bench.workloads.command(program, work)


def _long_enough(bench: Bench, program: str) -> tuple[Command, float]:
    full = (WORK | ALLOCATING)[program]
    work = bench.sized(full, full // 100)
    while True:
        command = _command(bench, program, work)
        seconds = bench.runner.best(command, into=NOWHERE).seconds
        if bench.quick or seconds >= LEAST_SECONDS:
            return command, seconds
        work = math.ceil(work * 1.15 * LEAST_SECONDS / seconds)


def _ratio(measure: str, usage: Usage, native: float, most: float | None = None) -> Row:
    target = at_most(most) if most else None
    return Row(measure, usage.seconds / native, TIMES, target, against(usage.seconds, native))


def rows(bench: Bench) -> Iterator[Row]:
    pages, runs, exacts, sizes = [], [], [], []
    for program in WORK:
        if program == "sqlite3" and not shutil.which(program):
            yield Row(program, None, TIMES, None, "sqlite3 is not installed")
            continue
        command, native = _long_enough(bench, program)
        filtered = bench.record(f"pages-{program}", command, ["--engine", "pages"])
        exact = bench.record(f"long-{program}", command)
        exact.path.unlink()
        run = bench.runner.once([bench.binary, "run", "--", *command], into=NOWHERE)
        pages.append(_ratio(f"`record --engine pages`, {program}", filtered.made, native, 8))
        runs.append(_ratio(f"`run`, {program}", run, native))
        exacts.append(_ratio(f"Exact `record`, {program}", exact.made, native))
        basis = f"{size(exact.size)} against {size(filtered.size)}"
        measure = f"Exact tape over the `pages` one, {program}"
        sizes.append(Row(measure, exact.size / filtered.size, TIMES, None, basis))
    for measure, found, target in (
        ("`record --engine pages`", pages, at_most(4)),
        ("`run`", runs, at_most(5)),
        ("Exact `record`", exacts, at_most(8)),
        ("Exact tape over the `pages` one", sizes, at_least(20)),
    ):
        yield from found
        yield mean_row(measure, found, target)
    yield from _cost_of_causes(bench)
    yield _memory_of_run(bench)


def _cost_of_causes(bench: Bench) -> Iterator[Row]:
    for program in ALLOCATING:
        if program == "perl" and not shutil.which(program):
            yield Row(program, None, TIMES, None, "perl is not installed")
            continue
        command, _ = _long_enough(bench, program)
        plain = bench.record(f"pages-{program}", command, ["--engine", "pages"])
        for flag in ("--stacks", "--heap"):
            tape = bench.record(f"pages-{program}{flag}", command, ["--engine", "pages", flag])
            tape.path.unlink()
            measure = f"`record --engine pages {flag}` over plain `pages`, {program}"
            yield _ratio(measure, tape.made, plain.made.seconds, 1.5)
        basis = f"{size(tape.size)} against {size(plain.size)}"
        measure = f"`pages` tape with `--heap` over the plain one, {program}"
        yield Row(measure, tape.size / plain.size, TIMES, None, basis)


def _memory_of_run(bench: Bench) -> Row:
    *command, text = bench.workloads.command("gzip", bench.sized(8_000_000, 80_000))
    longer, shorter = (
        bench.runner.once([bench.binary, "run", "--", *command, *[text] * times], into=NOWHERE)
        for times in (20, 2)
    )
    return flat_memory("`run`, gzip ten times as long", longer.peak, shorter.peak)
