"""The store of `sweep rare`: every replica, and the probabilities that they give."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike

import numpy as np
import xarray as xr

from solvers.trials.subset_simulation import Replica
from storage import Layout, Variable, Writer, open_writer
from sweep.errors import InputError
from sweep.plan import Plan, PlannedCell
from sweep.rare.interval import combine
from sweep.results.contents import Contents, cell_positions, extension
from sweep.results.damage import require_consistent
from sweep.schema.axes import for_spaces
from sweep.schema.events import Event, named_event
from sweep.schema.node_types import DESIGNED
from sweep.schema.variables import CELL_AXES, COORDINATES, VARIABLES, Status
from sweep.statistics.failures import event_attributes
from sweep.statistics.trials import LONG_NAMES

_DEFINE_CELLS = ("kernel ", "points ", "m_rule ")  # how the keys of such sources begin
_REPLICA = (*CELL_AXES, "replica")
_COORDINATES = [
    *(COORDINATES[name] for name in (*CELL_AXES, "deterministic")),
    Variable("replica", ("replica",), "int64", "number of the replica", 0),
]
_RESULTS = [
    *(Variable(n, CELL_AXES, "float64", LONG_NAMES[n]) for n in ("probability", "low", "high")),
    Variable("failures", CELL_AXES, "int64", "replicas that reached the event", 0),
    Variable("undecided", CELL_AXES, "int64", "replicas with a bracket on the threshold", 0),
    Variable("trials", CELL_AXES, "int64", "independent replicas", 0),
    Variable("doubtful", CELL_AXES, "bool", "whether the interval may be too narrow", False),
]
_VARIABLES = [
    *_COORDINATES,
    *_RESULTS,
    replace(VARIABLES["status"], dims=_REPLICA, long_name="state of the replica"),
    Variable("estimate", _REPLICA, "float64", "the replica's estimate; 0 if it stopped short"),
    Variable(
        "ceiling", _REPLICA, "float64", "the same with all that may fail, or for its last stage"
    ),
    Variable("stages", _REPLICA, "float64", "number of stages"),
]


class ReplicaStore:
    def __init__(self, writer: Writer, plan: Plan) -> None:
        self._writer = writer
        self._places = cell_positions(writer, plan, Contents.of_plan(plan))

    def ask(self, cells: Sequence[PlannedCell], count: int, floor: float) -> list[int]:
        """Which of the first `count` replicas a cell lacks, or has stopped above this `floor`."""
        replicas = np.arange(count)
        lacking = np.zeros(count, dtype=bool)
        for row in map(self._row, cells):
            status, estimate, ceiling = (
                self._writer.read(name, row, replicas) for name in ("status", "estimate", "ceiling")
            )
            missing = status != Status.OK
            self._writer.write("status", row, replicas[missing], Status.PENDING.value)
            lacking |= missing | ((estimate == 0) & (ceiling >= floor))
        return replicas[lacking].tolist()

    def record(self, cells: Sequence[PlannedCell], replica: int, outcome: Replica) -> None:
        place = np.array([replica])
        for row in map(self._row, cells):
            # A replica is run again for a new s, and a higher floor must not cut the old one short.
            done = self._writer.read("status", row, place) == Status.OK
            if not done or self._writer.read("stages", row, place) < outcome.stages:
                for name, value in (outcome._asdict() | {"status": Status.OK.value}).items():
                    self._writer.write(name, row, place, value)

    def flush(self) -> None:
        self._writer.flush()

    def save_probabilities(self, confidence: float) -> xr.Dataset:
        """Combine the finished replicas of every cell, and store and return the result."""
        writer = self._writer
        writer.flush()
        finished = np.asarray(writer.array("status")[:]) == Status.OK
        estimates, ceilings = (
            np.where(finished, writer.array(name)[:], np.nan) for name in ("estimate", "ceiling")
        )
        results = combine(estimates, ceilings, writer.attrs["particles"], confidence)
        axes, several = tuple(self._places), "space" in self._places
        coordinates = {v.name: writer.coordinate(v.name) for v in for_spaces(_COORDINATES, several)}
        with writer.extended(
            Layout(for_spaces(_VARIABLES, several), coordinates, {"confidence": confidence})
        ):
            for name, values in results.items():
                for row in np.ndindex(values.shape[:-1]):
                    writer.write(name, row, np.arange(values.shape[-1]), values[row])
        event = _stored_event(writer)
        result = xr.Dataset(
            {v.name: (axes, results[v.name], {"long_name": v.long_name}) for v in _RESULTS},
            coords={axis: coordinates[axis].tolist() for axis in axes}
            | {"deterministic": ("nodes", coordinates["deterministic"])},
            attrs=event_attributes(event)
            | {
                name: writer.attrs[name]
                for name in ("confidence", "particles", *["spaces"] * several)
            },
        )
        return result if event.is_about_error else result.drop_vars("undecided")

    def _row(self, cell: PlannedCell) -> tuple[int, ...]:
        return tuple(places[getattr(cell.labels, axis)] for axis, places in self._places.items())


@contextmanager
def open_replicas(
    path: str | PathLike[str], plan: Plan, replicas: int, particles: int, event: Event
) -> Iterator[ReplicaStore]:
    """Lock the store, and extend it to the plan's cells and to this many replicas."""
    with open_writer(path, for_spaces(_VARIABLES, several=False), last=["status"]) as writer:
        name = writer.location.name
        if "replica" not in writer:
            raise InputError(f"{name} holds an ordinary sweep; choose another store")
        require_consistent(writer)
        if "event" in writer.attrs and (stored := _stored_event(writer)) != event:
            raise InputError(
                f"{name} holds P({stored.description}), not P({event.description}). It is "
                "unchanged; name another store, with --store on the command line."
            )
        if writer.attrs.get("particles", particles) != particles:
            raise InputError(
                f"{name} was run with {writer.attrs['particles']} particles, not {particles}. "
                "Add replicas, or use another store."
            )
        held, asked = _cells_only(Contents.of_store(writer)), _cells_only(Contents.of_plan(plan))
        count = max(replicas, len(writer.coordinate("replica")))
        layout = extension(held, asked).layout_of(_VARIABLES, {"replica": np.arange(count)})
        attrs = {"kind": "rare", "particles": int(particles)} | event_attributes(event)
        with writer.extended(replace(layout, attrs=layout.attrs | attrs)):
            pass
        yield ReplicaStore(writer, plan)


def _stored_event(writer: Writer) -> Event:
    return named_event(writer.attrs["event"], writer.attrs.get("above"))


def _cells_only(contents: Contents) -> Contents:
    unused = dict.fromkeys(("function", "estimated", "seed"), np.array([]))
    records = contents.attrs.get("classes", {}).items()
    classes = {key: record for key, record in records if key.startswith(("basis ", "nodes "))}
    records = contents.attrs.get("sources", {}).items()
    sources = {key: record for key, record in records if key.startswith(_DEFINE_CELLS)}
    attrs = contents.attrs | {"sources": sources, "classes": classes}
    attrs.pop(DESIGNED, None)  # Such nodes are not independent, so their cells are skipped.
    return Contents(contents.name, contents.coordinates | unused, attrs, contents.spaces)
