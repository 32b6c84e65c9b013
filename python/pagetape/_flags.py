"""Keywords as the flags of a command."""

import os
from collections.abc import Iterable, Mapping


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def word(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return os.fsdecode(value) if isinstance(value, bytes | os.PathLike) else str(value)


def items(value: object) -> list[object]:
    """The items of a list, or else the one value."""
    return list(value) if isinstance(value, Iterable) and is_list(value) else [value]


def flags(options: Mapping[str, object]) -> list[str]:
    found = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            found.append(flag)
        elif value is not None and value is not False:
            found.append(f"{flag}={','.join(map(word, items(value)))}")
    return found
