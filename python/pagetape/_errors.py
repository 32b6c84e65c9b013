"""Exceptions and warnings."""

import warnings
from collections.abc import Iterable


class Error(Exception):
    """Any failure of pagetape's own. Its text says what failed, where, and what to do."""


class UsageError(Error, ValueError):
    """The request makes no sense, whatever the trace holds."""


class NotFoundError(Error, FileNotFoundError):
    """A trace, a plan or a program does not exist."""


class PolicyError(Error):
    """A policy that is written in Python broke its contract."""


class TraceWarning(UserWarning):
    """What a command would say on stderr, such as that a result may mislead."""


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called the public function which calls this."""
    for message in messages:
        warnings.warn(message.removeprefix("warning: "), TraceWarning, stacklevel=3)
