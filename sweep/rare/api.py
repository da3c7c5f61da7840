"""From a spec to rare failure probabilities."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr
from distributed import Client

from solvers.errors import NotApplicable
from sweep.cluster.connect import ClusterChoice, connect
from sweep.cluster.view import check_fit
from sweep.errors import InputError, RunError, store_errors_as_input
from sweep.execution.arguments import choose_cluster
from sweep.execution.runner import RESUME_HINT
from sweep.plan import EXCLUDED, Plan, PlannedCell, make_plan
from sweep.rare.replicas import replica_group, run_replicas
from sweep.rare.simulation import Simulation
from sweep.rare.store import ReplicaStore, open_replicas
from sweep.schema.checkpoints import check_confidence
from sweep.schema.events import named_event
from sweep.spec import SpecSource, load_spec
from sweep.text import counted

_EVENTS = ("unstable", "worst_case", "integration")
_MOST_REPLICAS = 10_000
_LEAST_FLOOR = 1e-300


@dataclass(frozen=True)
class Settings:
    replicas: int
    particles: int
    floor: float
    confidence: float
    event: str = "unstable"
    above: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.event, str) or self.event not in _EVENTS:
            raise InputError(
                f"subset simulation is for the events {', '.join(_EVENTS)}; got {self.event!r}"
            )
        named_event(self.event, self.above)
        check_confidence(self.confidence)
        if not isinstance(self.replicas, Integral) or not 2 <= self.replicas <= _MOST_REPLICAS:
            raise InputError(f"replicas must be from 2 to {_MOST_REPLICAS}; got {self.replicas!r}")
        if not isinstance(self.particles, Integral) or self.particles < 20:
            raise InputError(f"particles must be a whole number from 20; got {self.particles!r}")
        if not isinstance(self.floor, Real) or not _LEAST_FLOOR <= self.floor < 1:
            raise InputError(f"floor must lie between {_LEAST_FLOOR:g} and 1; got {self.floor!r}")


def rare_failure_probability(
    spec: SpecSource,
    event: str = "unstable",
    store: str | PathLike[str] | None = None,
    client: Client | None = None,
    *,
    above: float | None = None,
    replicas: int = 16,
    particles: int = 1000,
    floor: float = 1e-30,
    confidence: float = 0.95,
    workers: int | None = None,
) -> xr.Dataset:
    """The probability of a rare event in each cell of a spec, by subset simulation.

    The cost grows only with the logarithm of the probability. A singular node set is a failure.
    The spec's seeds, functions and quantities play no part, and its `tolerance` is that of the
    brackets. Cells whose nodes are not independent are skipped with a warning.

    Parameters
    ----------
    spec : path or dict
        A TOML file, or its tables.
    event : str
        "unstable" is ‖H − I‖ > 1/2. "worst_case" and "integration" are that worst-case error above
        its theorem's bound.
    store : path, optional
        Keeps the finished replicas, so that a later call resumes or extends them. The result then
        covers all cells of the store. A store has one event, threshold and number of particles.
    client : distributed.Client, optional
        Where to run. By default on the spec's cluster, or else on local processes.
    above : float, optional
        Moves the threshold: to `above` for "unstable", and to `above` times `sigma` for an error.
    replicas : int
        Independent runs for each cell, whose spread gives the interval.
    particles : int
        Node sets in one replica.
    floor : float
        A replica gives up below this probability.
    confidence : float
        The confidence level of the interval.
    workers : int, optional
        The number of local processes; by default one a core.

    Returns
    -------
    xarray.Dataset
        Over the axes of the cells: `probability`, `low` and `high`; the replicas as `trials`,
        and those that reached the event as `failures`; and `doubtful`, where the replicas are too
        few or too uneven to trust the interval. An error adds `undecided`, the replicas in which a
        bracket held the threshold; such node sets raise `high` only. `probability` is NaN below
        `floor`, and where they could raise it by more than a quarter.

    Raises
    ------
    InputError
        If the spec or an argument is wrong, no cell can be simulated, or the store holds
        something else.
    RunError
        If a replica fails or the cluster is lost. The finished replicas are in the store.

    Examples
    --------
    Kluyver's formula gives 2.54e-5 for this cell.

    >>> import sweep
    >>> spec = {"grid": {"d": 1, "n": 40, "m_rule": "2"}}
    >>> p = sweep.rare_failure_probability(spec, replicas=8, particles=200, workers=1)
    >>> bool(1e-5 < p.low < p.probability < p.high < 6e-5)
    True
    """
    settings = Settings(replicas, particles, floor, confidence, event, above)
    loaded = load_spec(spec)
    choice = choose_cluster(loaded, client, workers=workers)
    with ExitStack() as stack:
        if store is None:
            store = Path(stack.enter_context(TemporaryDirectory())) / "replicas.zarr"
        result, notes = estimate(make_plan(loaded, quiet=True), store, settings, choice, quiet=True)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return result


def estimate(
    plan: Plan, path: str | PathLike[str], settings: Settings, choice: ClusterChoice, quiet: bool
) -> tuple[xr.Dataset, list[str]]:
    """Run what the store lacks. Returns its probabilities, and what the user should know."""
    event = named_event(settings.event, settings.above)
    simulation = Simulation(event, settings.particles, settings.floor, plan.spec.measure.tolerance)
    groups, reasons = _sharing_groups(plan, simulation)
    if not groups:
        raise InputError(f"no cell of the spec can be simulated: {next(iter(reasons))}")
    try:
        with (
            store_errors_as_input(),
            open_replicas(path, plan, settings.replicas, settings.particles, event) as store,
        ):
            try:
                _complete(store, groups, settings.replicas, simulation, choice, quiet)
            except (KeyboardInterrupt, RunError):
                store.save_probabilities(settings.confidence)
                raise
            result = store.save_probabilities(settings.confidence)
    except (RunError, OSError) as error:
        raise RunError(f"{str(error).rstrip('.')}. {RESUME_HINT}") from error
    del reasons[EXCLUDED]
    notes = [f"Skipped {counted(k, 'cell')}: {reason}." for reason, k in reasons.items()]
    return result, notes + _caveats(result)


def _caveats(result: xr.Dataset) -> list[str]:
    no_estimate = result.probability.isnull() & (result.trials > 0)
    all_reached = result.failures == result.trials
    cells = {
        "replicas stopped short of the event, so there is an interval but no estimate; a lower "
        "floor lets them go on": no_estimate & ~all_reached,
        "too many brackets hold the threshold, so there is an interval but no estimate; use a "
        "lower tolerance and a new store": no_estimate & all_reached,
        "the interval may be too narrow, since the replicas are few or one of them outweighs all "
        "the others; use more replicas or more particles": result.doubtful,
    }
    return [f"In {counted(int(k.sum()), 'cell')}, {text}." for text, k in cells.items() if k.any()]


def _sharing_groups(
    plan: Plan, simulation: Simulation
) -> tuple[list[list[PlannedCell]], Counter[str]]:
    """The cells that share their replicas, and the reasons for those that cannot be simulated."""
    groups: dict[Hashable, list[PlannedCell]] = defaultdict(list)
    reasons: Counter[str] = Counter()
    for planned in plan.cells:
        try:
            if (cell := planned.cell) is None:
                raise NotApplicable(planned.reason)
            simulation.check(cell)
            groups[planned.labels.space, simulation.sharing_key(cell)].append(planned)
        except NotApplicable as reason:
            reasons[str(reason)] += 1
    return list(groups.values()), reasons


def _complete(
    store: ReplicaStore,
    groups: list[list[PlannedCell]],
    count: int,
    simulation: Simulation,
    choice: ClusterChoice,
    quiet: bool,
) -> None:
    replicas = [
        (group, number)
        for group in (replica_group(members, simulation) for members in groups)
        for number in store.ask(list(group.members), count, simulation.floor)
    ]
    if replicas:
        # Round by round, so that an interrupted run has something on every cell.
        replicas.sort(key=lambda replica: replica[1])
        asked = {group for group, _ in replicas}
        check_fit(asked, choice.known_budget())
        with connect(choice, len(replicas)) as cluster:
            cluster.check_workers(asked)
            run_replicas(replicas, simulation, cluster, store, quiet)
