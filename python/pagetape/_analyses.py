"""The commands that give rows. Their other keywords are their flags."""

import os
from collections.abc import Sequence

from . import _child
from ._errors import warn
from ._flags import flags, word
from ._policy import Policies, choices
from ._rows import Rows, rows_of
from ._trace import Source, Trace, opened


def replay(trace: Trace | Source, policy: Policies | None = None, **options: object) -> Rows:
    """Faults, write-backs and TLB misses: a row for each combination of the lists given.

    replay(trace, policy=["lru", Mine], frames=[64, 256], model="flat")
    """
    native = opened(trace, options)._native
    document, said = native.run(["replay", *flags(options)], choices(policy))
    warn(said)
    return rows_of(document)


def curve(trace: Trace | Source, policy: Policies | None = None, **options: object) -> Rows:
    """Faults against memory: a row for each policy and size. Knees and targets are in `summary`.

    curve(trace, policy=["lru", "opt", Mine], target="1.1x")
    """
    native = opened(trace, options)._native
    document, said = native.run(["curve", *flags(options)], choices(policy))
    warn(said)
    return rows_of(document)


def top(trace: Trace | Source, **options: object) -> Rows:
    """The code or the data that causes the most faults or walks, or holds the most memory.

    top(trace, by="line", metric="faults", memory="64M")
    """
    document, said = _child.run(["top", "--json", *flags(options), *_naming(trace)])
    warn(said)
    return rows_of(document)


def size(target: Trace | Source | Sequence[Source] | None = None, **options: object) -> Rows:
    """What Linux does under each memory limit. The limit to choose is in `summary`.

    `target` is a trace, or a command as a list. `pid=` attaches to a process instead.

    size(trace, memory=["64M", "128M"], swap="none").summary["recommended_bytes"]
    """
    if isinstance(target, Trace | str | os.PathLike):
        rest = _naming(target)
    else:
        rest = ["--", *map(word, target)] if target else []
    document, said = _child.run(["size", "--json", *flags(options), *rest])
    warn(said)
    return rows_of(document)


def _naming(trace: Trace | Source) -> list[str]:
    if isinstance(trace, Trace):
        return [*trace._flags, trace._location]
    name = word(trace)
    return [f"./{name}" if name.startswith("-") and name != "-" else name]
