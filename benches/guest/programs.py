"""The real programs that run in the guest and are recorded here, and their inputs."""

import random
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from guest.image import output_of
from workloads import Workloads


class Program(NamedTuple):
    command: list[str]
    tuned: bool
    """Whether the model's constants were fitted to it. The others are reported apart."""


def _shell(line: str) -> list[str]:
    return ["/usr/bin/sh", "-c", line]


def _sqlite(*statements: str, database: str = "rows.db") -> list[str]:
    return ["/usr/bin/sqlite3", database, *statements]


ROWS = 150_000
RANDOM_ROWS = f"""with recursive n(i, x) as (select 1, 1 union all
select i + 1, (x * 1103515245 + 12345) % 2147483648 from n where i < 20000)
select sum(length(v)) from n cross join t on t.id = x / 64 % {ROWS}""".replace("\n", " ")
INSERTS = """create table t(id integer primary key, k integer, v text);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 60000)
insert into t select i, i * 7919 % 100003, printf('%0200d', i) from n;
create index by_k on t(k)""".replace("\n", " ")
PERL_HASH = "$h{$_ * 7919 % 1000003} = $_ for 1 .. 120000; $s += $h{$_} for keys %h; print $s"
PYTHON_JSON = (
    "import json, collections; words = collections.Counter(open('text-1000000').read().split()); "
    "print(len(json.loads(json.dumps([{'word': w, 'count': n} for w, n in words.items()]))))"
)
AWK_PAIRS = "{ for (i = 1; i < NF; i++) pairs[$i, $(i + 1)]++ } END { print length(pairs) }"
PIPELINES = (
    "for n in 1 2 3; do tr ' ' '\\n' < text-300000 | sort | uniq -c | gzip -1 > out/$n; done"
)

PROGRAMS = {
    "xz": Program(["/usr/bin/xz", "-6", "-T1", "-c", "text-500000"], tuned=True),
    "gzip": Program(_shell("exec gzip -1 < text-9000000 > out/text.gz"), tuned=True),
    "sort": Program(["/usr/bin/sort", "--parallel=1", "-S", "64M", "text-9000000"], tuned=True),
    "perl": Program(["/usr/bin/perl", "-e", PERL_HASH], tuned=True),
    "python": Program(["/usr/bin/python3", "-S", "-c", PYTHON_JSON], tuned=True),
    "cc": Program(
        ["/usr/bin/gcc", "-O2", "-S", "-nostdinc", "-o", "out/a.s", "source-4.c"], tuned=True
    ),
    "sqlite3 by read": Program(_sqlite(RANDOM_ROWS), tuned=True),
    "sqlite3 by mmap": Program(_sqlite("pragma mmap_size=1000000000", RANDOM_ROWS), tuned=True),
    "tar": Program(["/usr/bin/tar", "cf", "out/a.tar", "rows.db", "tree"], tuned=True),
    "pipelines": Program(_shell(PIPELINES), tuned=True),
    "zstd": Program(["/usr/bin/zstd", "-qT2", "-4", "-o", "out/a", "text-9000000"], tuned=False),
    "awk": Program(["/usr/bin/mawk", AWK_PAIRS, "text-1000000"], tuned=False),
    "sqlite3 writing": Program(_sqlite(INSERTS, database="out/new.db"), tuned=False),
    "memcached": Program(["/usr/bin/perl", "memcached.pl"], tuned=False),
    "grep on tmpfs": Program(
        _shell(
            "f=/dev/shm/pagetape-$$; cp text-9000000 $f; for w in ta he; "
            "do grep -c $w $f rows.db; done; rm $f"
        ),
        tuned=False,
    ),
}


def needs() -> list[Path]:
    """What the programs use of this machine, apart from shared libraries."""
    tools = ("sh", "gzip", "tr", "uniq", "cp", "grep", "rm", "memcached")
    programs = {program.command[0] for program in PROGRAMS.values()}
    programs |= {f"/usr/bin/{tool}" for tool in tools}
    compiler = output_of("/usr/bin/gcc", "-print-prog-name=cc1").strip()
    library = output_of("/usr/bin/python3", "-c", "import os; print(os.__file__)").strip()
    modules = "/usr/lib/x86_64-linux-gnu/perl-base"
    others = compiler, str(Path(library).parent), modules, "/etc/passwd", "/etc/group"
    return [Path(path) for path in (*sorted(programs), *others)]


def make_inputs(work: Path) -> None:
    (work / "out").mkdir(parents=True)
    (work / "tree").mkdir()
    inputs, chance = Workloads(work), random.Random(4)
    for size in (300_000, 500_000, 1_000_000, 9_000_000):
        inputs.text(size)
    inputs.c_source(4)
    text = (work / "text-9000000").read_text()
    for index in range(400):
        (work / f"tree/{index}").write_text(text[: int(chance.random() ** 2 * 40_000)])
    with closing(sqlite3.connect(work / "rows.db")) as database, database:
        database.execute("create table t(id integer primary key, v text)")
        rows = ((row, text[50 * row : 50 * row + 180]) for row in range(ROWS))
        database.executemany("insert into t values (?, ?)", rows)
    (work / "memcached.pl").write_text(Path(__file__).with_name("memcached.pl").read_text())
