"""Batches and rows, against the command's output."""

import csv
import json
import multiprocessing
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import pagetape


def command(*arguments: str | Path) -> str:
    program = Path(sys.executable).with_name("pagetape")
    return subprocess.check_output([program, *arguments], text=True, timeout=120)


@pytest.mark.parametrize("page_size", ["4K", "64"])
def test_pages_are_those_of_the_export(page_size: str) -> None:
    trace = pagetape.record(["sh", "-c", "/bin/true; /bin/true"], output=None, duration="60s")
    batches = list(trace.pages(page_size=page_size))
    page, write, dense = (
        np.concatenate([it[n] for it in batches]) for n in ("page", "write", "id")
    )
    export = ["export", trace._location, "--page-size", page_size, "--to"]
    assert page.tolist() == list(map(int, command(*export, "pages").split()))
    assert write.tolist() == [kind == "W" for kind in command(*export, "rw").split()[1::2]]
    assert len(set(zip(page, dense, strict=True))) == len(set(page)) == dense.max() + 1


def test_accesses_are_those_of_the_export(tape: pagetape.Trace) -> None:
    table = pd.concat(map(pd.DataFrame, tape.accesses()))
    expected = list(csv.DictReader(command("export", tape.name, "--to", "csv").splitlines()))
    assert table["address"].tolist() == [int(row["address"], 16) for row in expected]
    assert table["size"].tolist() == [int(row["size"]) for row in expected]
    assert table["kind"].tolist() == [pagetape.Kind[row["kind"].upper()] for row in expected]
    fetches = table[table["kind"] == pagetape.Kind.FETCH]
    assert fetches["instruction"].equals(fetches["address"])
    assert len(fetches) == tape.info()["instructions"]


@pytest.mark.filterwarnings("ignore::pagetape.TraceWarning")
@pytest.mark.parametrize(
    ("name", "options", "flags"),
    [
        ("replay", {"policy": ["lru", "opt"], "tlb": 16}, "--policy lru,opt --tlb 16"),
        ("replay", {"frames": np.array([8, 9]), "data_only": True}, "--frames 8,9 --data-only"),
        ("curve", {"policy": "lru,clock", "target": "1.1x"}, "--policy lru,clock --target 1.1x"),
        ("top", {"by": "line", "frames": 16}, "--by line --frames 16"),
        ("size", {"memory": ["1M", "8M"], "swap": "none"}, "--memory 1M,8M --swap none"),
    ],
)
def test_rows_are_the_json_s(
    tape: pagetape.Trace, name: str, options: dict[str, Any], flags: str
) -> None:
    rows = getattr(pagetape, name)(tape, **options)
    document = json.loads(command(name, tape.name, "--json", *flags.split()))
    assert rows == document.pop("results")
    assert rows.summary | {"schema": 1} == document
    assert len(pd.DataFrame(rows)) == len(pl.DataFrame(rows)) == len(rows) > 1


def test_polars_takes_a_field_that_first_has_a_value_late(pages: Path) -> None:
    rows = pagetape.replay(pages, ["lru", "fifo", "clock"], frames=range(1, 61))
    table = pl.DataFrame(rows)
    assert table["hand_steps"][120:].to_list() == [row["hand_steps"] for row in rows[120:]]
    assert pd.DataFrame(rows)["hand_steps"].isna().sum() == 120


def test_parquet_holds_rows_or_batches(tape: pagetape.Trace, tmp_path: Path) -> None:
    path = tmp_path / "a.parquet"
    rows = pagetape.sweep(traces=[tape], policy=["lru", "clock"], frames=16, tlbs=["none", 8])
    pagetape.write_parquet(rows, path)
    assert pq.read_table(path)["tlb.walks"].to_pylist() == [
        row["tlb"]["walks"] if "tlb" in row else None for row in rows
    ]
    pagetape.write_parquet(tape.pages(), path)
    expected = np.concatenate([batch["page"] for batch in tape.pages()])
    assert np.array_equal(pq.read_table(path)["page"], expected)
    assert list(tmp_path.iterdir()) == [path]


def test_errors_are_exceptions_and_caveats_are_warnings(pages: Path) -> None:
    with pytest.raises(FileNotFoundError, match="no-such"):
        pagetape.open("no-such.tape")
    with pytest.raises(ValueError, match="did you mean `lru`"):
        pagetape.replay(pages, "lur")
    with pytest.raises(pagetape.UsageError, match="--frame"):
        pagetape.replay(pages, frame=3)
    with pytest.raises(pagetape.UsageError, match="nothing"):
        pagetape.top(pages, by="nothing")
    with pytest.warns(pagetape.TraceWarning, match="`tau` of ws"):
        pagetape.replay(pages, "ws", frames=3)
    pages.write_text(pages.read_text() * 20 + "oops\n")
    with pytest.raises(pagetape.Error, match="line 100001"):
        list(pagetape.open(pages).pages())


def test_a_forked_worker_can_replay(pages: Path) -> None:
    trace = pagetape.open(pages)
    rows = pagetape.replay(trace)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(pagetape.replay, [trace]).get(timeout=60) == rows
