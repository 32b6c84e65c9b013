"""Sweeps."""

import json
import tempfile
from collections.abc import Mapping
from types import SimpleNamespace

from . import _native
from ._errors import UsageError, warn
from ._flags import is_list, items, word
from ._policy import Policies, choices
from ._rows import Rows, rows_of
from ._trace import Source, Trace


def sweep(
    plan: Source | None = None,
    *,
    policy: Policies | None = None,
    policies: Policies | None = None,
    store: Source | None = None,
    jobs: int | None = None,
    recompute: bool = False,
    **keys: object,
) -> Rows:
    """Replays every combination in a plan: a TOML file, or else the plan's keys as keywords.

    sweep("plan.toml", policy=[Mine])
    sweep(traces="runs/*.tape", policy=["lru", Mine], memory=["10%", "50%"], store="runs.store")

    `policy`, also spelt `policies`, adds to a file's policies. The rows of a policy that is written
    in Python are never stored, since its name does not tell what it does. A row that fails has an
    `error`.
    """
    if plan is not None and keys:
        raise UsageError(f"give a plan's file or its keys, not both: put `{min(keys)}` in the file")
    with tempfile.TemporaryDirectory(prefix="pagetape-", ignore_cleanup_errors=True) as scratch:
        request = SimpleNamespace(
            path=plan,
            text="".join(f"{key} = {_toml(it)}\n" for key, it in keys.items() if it is not None),
            policies=choices(policy) + choices(policies),
            store=scratch if plan is None and store is None else store,
            jobs=jobs,
            recompute=recompute,
        )
        document, said = _native.sweep(request)
    warn(said)
    return rows_of(document)


def _toml(value: object) -> str:
    if isinstance(value, Trace):
        reader = dict(flag.removeprefix("--").split("=", 1) for flag in value._flags)
        return _toml({"path": value._location, **reader})
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if is_list(value):
        return "[" + ", ".join(map(_toml, items(value))) + "]"
    return json.dumps(value if isinstance(value, bool) else word(value), ensure_ascii=False)
