"""The machine's rates, from which the planner forecasts time.

Each step of a trial counts its operations where it is written, as in
``40 * costs.CALL + n * m * costs.MULTIPLY_ADD``, and the table below turns the counts into seconds.
Counts are rough, and sizes in bytes err on the high side. `make bench BENCH_ARGS=planner` checks
both. Where they decide between two methods, they change a value only by rounding, and a bracket
only in its width.
"""

from typing import NamedTuple


class Work(NamedTuple):
    """What one step of one trial costs.

    Parameters
    ----------
    seconds : float
        Roughly how long it takes on one core.
    bytes : float
        The most memory that it needs.

    Examples
    --------
    >>> Work(seconds=2e-3, bytes=8 * 1000**2)
    Work(seconds=0.002, bytes=8000000)
    """

    seconds: float
    bytes: float


# Seconds for one operation, on one core of the machine of docs/explanation/performance.md.
CALL = 2e-6  # from Python into NumPy, with small arrays
ELEMENT = 1e-9  # one number in a pass over an array
MULTIPLY_ADD = 5e-11  # in a large matrix product
STREAMED = 4e-10  # a multiply-add in compiled code that loads its factor from memory
BUTTERFLY = 2e-9  # one of the n log2(n) of an FFT
KERNEL_ENTRY = 2.5e-9  # of one axis, from its table
INDEX = 3e-7  # building one component of one index of an index set

INDEX_BYTES = 200  # for the same
TRIAL_BYTES = 4e7  # what any batch of trials may hold
