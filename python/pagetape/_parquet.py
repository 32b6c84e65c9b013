"""Parquet files, through pyarrow."""

import itertools
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ._errors import UsageError
from ._trace import Source


def write_parquet(data: Iterable[Mapping[str, Any]], path: Source) -> None:
    """Writes rows, or the batches of `Trace.pages` or `Trace.accesses` one at a time.

    Nested fields get the names that they have in CSV, such as `tlb.walks`. `path` is replaced only
    when all is written.
    """
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise ImportError("Parquet needs pyarrow: pip install 'pagetape[parquet]'") from error
    import numpy as np

    rest = iter(data)
    first = next(rest, None)
    if first is None:
        raise UsageError("there are no rows to write")
    if all(isinstance(column, np.ndarray) for column in first.values()):
        head, tail = pa.table(first), map(pa.table, rest)
    else:
        head, tail = pa.table(_columns([first, *rest])), map(pa.table, ())
    draft = Path(path).with_name(f".pagetape-{secrets.token_hex(8)}")
    try:
        with pq.ParquetWriter(os.fspath(draft), head.schema, compression="zstd") as writer:
            for table in itertools.chain([head], tail):
                writer.write_table(table)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _columns(rows: list[Mapping[str, Any]]) -> dict[str, list[Any]]:
    flat = [dict(_cells(row, "")) for row in rows]
    names = dict.fromkeys(name for row in flat for name in row)
    return {name: [row.get(name) for row in flat] for name in names}


def _cells(fields: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, Mapping):
            yield from _cells(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
