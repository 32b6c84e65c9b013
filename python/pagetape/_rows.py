"""Results as a table."""

import json
import math
from typing import Any

# polars takes the columns and their types from so many rows.
_SAMPLED_ROWS = 100


class Rows(list[dict[str, Any]]):
    """The `results` of a command's JSON, which pandas and polars take as they are."""

    summary: dict[str, Any]
    """The document's other fields, such as `recommended_bytes` of `size`."""


def rows_of(document: str) -> Rows:
    summary = json.loads(document)
    rows = Rows(summary.pop("results"))
    rows.summary = summary
    _announce_late_fields(rows)
    return rows


def _announce_late_fields(rows: list[dict[str, Any]]) -> None:
    """polars drops or refuses a field that has its first value late, so that gets blanks."""
    if len(rows) <= _SAMPLED_ROWS:
        return
    early = {name for row in rows[:_SAMPLED_ROWS] for name in row if row[name] is not None}
    late = {
        name: row[name]
        for row in rows
        for name in row
        if row[name] is not None and name not in early
    }
    for name, example in late.items():
        for row in rows:
            if row.get(name) is None:
                row[name] = _blank(example)


def _blank(example: object) -> object:
    if isinstance(example, dict):
        return {name: _blank(value) for name, value in example.items()}
    if isinstance(example, list):
        return [_blank(item) for item in example[:1]]
    return type(example)() if isinstance(example, str | bool) else math.nan
