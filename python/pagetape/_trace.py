"""Open traces."""

from __future__ import annotations

import enum
import json
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from . import _child, _native
from ._errors import warn
from ._flags import flags, word

if TYPE_CHECKING:
    # The command starts sooner without NumPy.
    from numpy.typing import NDArray

Source: TypeAlias = str | os.PathLike[str]


class Kind(enum.IntEnum):
    """The values of an access's `kind`."""

    FETCH = 0
    LOAD = 1
    STORE = 2
    MODIFY = 3


class Trace:
    """A tape or another tool's trace, from `open` or `record`. It can be read many times."""

    name: str
    """What results call it."""

    def __init__(self, name: str, location: str, reader_flags: list[str]) -> None:
        self.name = name
        self._location = location
        self._flags = reader_flags
        self._native = _native.Trace(name, location, reader_flags)

    def __repr__(self) -> str:
        return f"<pagetape.Trace {self.name!r}>"

    def __reduce__(self) -> tuple[type[Trace], tuple[str, str, list[str]]]:
        return Trace, (self.name, self._location, self._flags)

    @property
    def notes(self) -> list[str]:
        """How it was read, such as a guess at its format. Reading it may add more."""
        return self._native.notes()

    @property
    def exit_status(self) -> int | None:
        """The recorded program's, as a shell gives it, if that ended during the recording."""
        return self._native.exit_status()

    def info(self) -> dict[str, Any]:
        """Its totals and origin, as `pagetape info --json` gives them."""
        document, _ = _child.run(["info", "--json", *self._flags, "--", self._location])
        return dict(json.loads(document))

    def pages(
        self, *, page_size: int | str = "4K", data_only: bool = False
    ) -> Iterator[dict[str, NDArray[Any]]]:
        """The references of the flat model, in batches with the arrays `page`, `write` and `id`."""
        warn(filter(None, [self._native.omissions()]))
        return self._native.pages(word(page_size), data_only)

    def accesses(self) -> Iterator[dict[str, NDArray[Any]]]:
        """The program's own fetches, loads and stores, in batches.

        The arrays are `process`, `thread`, `instruction`, `kind`, `address`, `size` and `write`.
        """
        warn(filter(None, [self._native.omissions()]))
        return self._native.accesses()


class TemporaryFile:
    """A path in a folder that is removed along with this object."""

    def __init__(self, name: str) -> None:
        folder = tempfile.mkdtemp(prefix="pagetape-")
        self.path = Path(folder, name)
        weakref.finalize(self, _remove, folder, os.getpid())

    def open(self, name: str, reader_flags: list[str]) -> Trace:
        trace = Trace(name, str(self.path), reader_flags)
        vars(trace)["_file"] = self
        return trace


def _remove(folder: str, owner: int) -> None:
    # A forked child must leave it to its parent.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


def open(source: Source, **options: object) -> Trace:
    """Opens a tape, `BUNDLE#NAME`, another tool's trace, a URL, or `-` for standard input.

    `options` are those of a reader: `format`, `columns`, `radix`, `unit` and `http_timeout`.
    """
    name = os.fsdecode(source)
    if "://" in name:
        return Trace(name, name, flags(options))
    if name != "-" and not Path(name).is_fifo():
        return Trace(name, str(Path(name).absolute()), flags(options))
    # `top` and `size` read it in another process.
    copy = TemporaryFile("trace")
    with copy.path.open("wb") as out:
        if name == "-":
            shutil.copyfileobj(sys.stdin.buffer, out)
        else:
            with Path(name).open("rb") as pipe:
                shutil.copyfileobj(pipe, out)
    return copy.open(name, flags(options))


def opened(trace: Trace | Source, options: dict[str, object]) -> Trace:
    """Opens a trace unless it is open, and then takes the reader's keywords out of `options`."""
    names = [it for it in ("format", "columns", "radix", "unit", "http_timeout") if it in options]
    if not isinstance(trace, Trace):
        return open(trace, **{name: options.pop(name) for name in names})
    if names:
        raise TypeError(f"`{names[0]}` says how to read a trace, so give it to pagetape.open()")
    return trace
