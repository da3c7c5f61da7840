"""`required_sample_size`: its arguments, its cluster and its result."""

from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from distributed import Client

from sweep.cluster.connect import ClusterChoice, connect
from sweep.errors import InputError
from sweep.execution.arguments import choose_cluster
from sweep.sample_size.estimates import Estimates, plan_at
from sweep.sample_size.search import crossing
from sweep.schema.checkpoints import check_confidence
from sweep.schema.events import named_event

_LEAST_PROBABILITY = 1e-100


class SampleSize(NamedTuple):
    """The result of `required_sample_size`."""

    n: int
    low: int
    high: int


def required_sample_size(
    d: int,
    s: float = 1.0,
    m: int | None = None,
    nodes: str = "random",
    event: str = "unstable",
    probability: float = 1e-3,
    *,
    above: float | None = None,
    space: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    max_n: int = 100_000,
    client: Client | None = None,
    workers: int | None = None,
    quiet: bool = False,
) -> SampleSize:
    """The least number of nodes at which a fit with m basis functions fails rarely enough.

    It searches over n, with plain sampling down to a probability of 5e-4 and with subset simulation
    below. The interval assumes that the probability falls as n grows. The random numbers are fixed,
    so the same call gives the same answer.

    Parameters
    ----------
    d : int
        The dimension.
    s : float
        The smoothness.
    m : int
        The number of basis functions. It must be given.
    nodes : str
        A type of independent nodes: "random", "importance", "christoffel" or "arcsine".
    event : str
        What counts as a failure. "unstable" is ‖H − I‖ > 1/2. "worst_case" and "integration" are
        that worst-case error above its theorem's bound.
    probability : float
        The failure probability to reach, from 1e-100 and below 1.
    above : float, optional
        Moves the threshold: to `above` for "unstable", and to `above` times `sigma` for an error.
    space : dict, optional
        The table ``[space]`` of a spec, such as ``{"basis": "legendre"}``.
    confidence : float
        The confidence level of the interval.
    max_n : int
        The most nodes that are tried.
    client : distributed.Client, optional
        Where to run; by default on local processes.
    workers : int, optional
        The number of local processes; by default one a core.
    quiet : bool
        Do not print each estimate to standard error.

    Returns
    -------
    named tuple
        The estimate `n`, and the confidence interval from `low` to `high`, as whole numbers.
        `high` nodes are shown to be enough, and `low` - 1 to be too few.

    Raises
    ------
    InputError
        If an argument is out of range, or the nodes are not independent.
    RunError
        If `max_n` nodes are not enough, or a trial fails.

    Examples
    --------
    By Kluyver's formula, the least n for this cell is 12.

    >>> import sweep
    >>> need = sweep.required_sample_size(d=1, m=2, probability=0.05, workers=1, quiet=True)
    >>> need.low <= 12 <= need.high
    True
    """
    rule = named_event(event, above)
    check_confidence(confidence)
    if rule.quantity is None:
        raise InputError(f"event must be unstable, worst_case or integration; got {event!r}")
    if rule.name == "worst_case" and above is not None and above <= 1:
        raise InputError(f"no worst-case error is below sigma, so above must exceed 1; got {above}")
    if not isinstance(probability, Real) or not _LEAST_PROBABILITY <= probability < 1:
        raise InputError(f"probability must be from 1e-100 and below 1; got {probability!r}")
    for name, value in {"m": m, "max_n": max_n}.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} must be a whole number from 1; got {value!r}")
    assert m is not None
    if max_n < (least := max(int(m), 2)):
        raise InputError(f"max_n must be at least {least}; got {max_n}")

    grid = {"d": d, "s": s, "nodes": nodes, "m_rule": int(m)}
    tables = {"space": space or {}, "grid": grid, "measure": {"quantities": [rule.quantity]}}
    plan = plan_at(tables, max(least, min(4 * least, max_n)))
    if not ((cell := plan.cells[0].cell) and cell.node_type.independent):
        raise InputError(
            f"{nodes} nodes are not drawn independently, so their failure probability need not "
            "fall as n grows. Sweep over n instead."
        )
    choice = choose_cluster(plan.spec, client, workers=workers)
    with TemporaryDirectory() as folder, connect(choice) as cluster:
        shared = ClusterChoice(cluster.client)
        estimates = Estimates(tables, rule, shared, Path(folder), quiet)
        return SampleSize(*crossing(estimates, probability, 1 - confidence, least, int(max_n)))
