"""From a command to its findings, and from a long tape to its report."""

from collections.abc import Iterator

from bench import Bench
from results import MB, TIMES, Row, against, at_most, count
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

    forks, pages = bench.build("benches/programs/forks.c"), bench.sized(65_536, 1_024)
    many, one = (
        bench.best(["report", bench.record(f"forks-{n}", [forks, pages, n]).path, "-o", page])
        for n in (200, 1)
    )
    measure = f"`report`, 200 forks of {pages // 256} MiB against one fork"
    basis = against(many.seconds, one.seconds)
    yield Row(measure, many.seconds / one.seconds, TIMES, at_most(2), basis)
