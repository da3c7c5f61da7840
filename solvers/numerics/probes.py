"""The keys of the random vectors with which bounds are proved.

They are fixed, so that a run can be repeated. But the risk of such a bound holds only for nodes
that were chosen without knowing the vectors. So designed nodes get *fresh* ones, keyed by a hash of
the nodes themselves: no search has met them, and stored nodes give the same bounds again.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from solvers.numerics.arrays import Array

_FRESH = ContextVar("fresh_probes", default=False)


@contextmanager
def fresh_probes(fresh: bool = True) -> Iterator[None]:
    token = _FRESH.set(fresh)
    try:
        yield
    finally:
        _FRESH.reset(token)


def probe_key(points: Array) -> int:
    """128 bits to mix into a fixed key. They are 0 unless the probes are to be fresh."""
    if not _FRESH.get():
        return 0
    return int.from_bytes(hashlib.sha256(points.tobytes()).digest()[:16], "little")
