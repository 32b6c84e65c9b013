"""Record the addresses that a Linux program touches, and replay them through a paging model.

    trace = pagetape.record(["sort", "words.txt"], output="sort.tape")
    rows = pagetape.replay(trace, policy=["lru", "arc"], memory=["25%", "50%"])

A function takes the flags of its command as keywords: `page_size="2M"` for `--page-size 2M`.
"""

from ._analyses import curve, replay, size, top
from ._errors import Error, NotFoundError, PolicyError, TraceWarning, UsageError
from ._native import VERSION
from ._parquet import write_parquet
from ._policy import Policy, policies
from ._record import record
from ._rows import Rows
from ._sweep import sweep
from ._trace import Kind, Trace, open

__version__ = VERSION
__all__ = [
    "Error",
    "Kind",
    "NotFoundError",
    "Policy",
    "PolicyError",
    "Rows",
    "Trace",
    "TraceWarning",
    "UsageError",
    "curve",
    "open",
    "policies",
    "record",
    "replay",
    "size",
    "sweep",
    "top",
    "write_parquet",
]
