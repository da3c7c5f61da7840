"""`sweep show`: a stored trial is solved again, evaluated, and drawn."""

import time
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from solvers.api.worst_function import worst_of
from solvers.errors import NotApplicable, SingularError
from solvers.least_squares.problem import Problem
from solvers.numerics.arrays import Array, blocks
from solvers.trials.cell import Cell
from sweep.console import say, saying_if_slow
from sweep.errors import InputError
from sweep.files import check_output
from sweep.report.pictures import paper_style, write_figure
from sweep.report.trial_figure import Scene, trial_figure
from sweep.report.views import Function, damping, is_unbounded, view_of
from sweep.results.stored_trial import fit_weights, read_trials, rebuilt_cell
from sweep.results.worst_trial import worst_trial
from sweep.schema.spaces import spaces_of
from sweep.text import duration_text, labels_text

_DPI = 200
_BLOCK = 1000  # points between two looks at the clock
_QUIET_SECONDS = 5.0


def show_trial(store: str, selection: Sequence[str], output: Path) -> None:
    """Draw the worst of the selected trials, and print which it is. Raises InputError."""
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--output {output}: the name must end in .png, .pdf or .svg")
    check_output(output.expanduser())
    with saying_if_slow("Still reading the store."):
        dataset = read_trials(store)
        labels, why = worst_trial(dataset, selection)
    print(f"Trial: {labels_text(labels)}{why}", flush=True)
    try:
        with warnings.catch_warnings(record=True) as doubts:
            with saying_if_slow("Still drawing the nodes again."):
                cell = rebuilt_cell(dataset.attrs, labels, store)
            scene = scene_of(cell, labels["seed"])
    except (NotApplicable, SingularError) as error:
        raise InputError(f"this trial cannot be drawn: {error}") from None
    for note in dict.fromkeys(str(doubt.message) for doubt in doubts):
        say(f"Note: {note}")
    with paper_style():
        figure = trial_figure(scene, {"space": next(iter(spaces_of(dataset.attrs)))} | labels)
        write_figure(figure, output, dpi=_DPI)
    print(f"Its worst function has the L2 error {scene.l2_error:.6g}.", *scene.notes, sep="\n")
    print(f"Wrote {output}")


def scene_of(cell: Cell, seed: int) -> Scene:
    """All that the picture of a trial shows."""
    with saying_if_slow("Still seeking the worst function, which takes longer than its trial did."):
        drawn = cell.draw([seed])
        worst = worst_of(cell.space, Problem(cell.span, cell.for_fit(drawn).trial(0)))
    with saying_if_slow("Still seeking the point with the largest error, for the slice."):
        view = view_of(cell, worst, worst.fit.error_bound)
    values = _evaluated(worst, view.points, "the worst function")
    factor = damping(cell, view.points)
    # Any phase of a worst function is one too. This one puts the most into its real part.
    if np.iscomplexobj(values):
        factor = factor * np.exp(-0.5j * np.angle(np.sum((factor * values) ** 2)))
    is_box = cell.space.is_product and not is_unbounded(cell)
    corner = np.full((1, cell.space.d), cell.space.domain[1])
    return Scene(
        view,
        nodes=drawn.points[0],
        weights=fit_weights(cell, drawn.trial(0)),
        m=cell.m,
        l2_error=worst.error,
        worst=factor * values,
        fit=factor * worst.fit(view.points),
        bound=abs(factor) * _evaluated(worst.fit.error_bound, view.points, "the pointwise error"),
        is_damped=is_unbounded(cell),
        has_poles=is_box and bool(np.isinf(worst.fit.error_bound(corner)[0])),
    )


def _evaluated(function: Function, points: Array, what: str) -> Array:
    """The values, with a word on the progress every few seconds."""
    values: list[Array] = []
    start = said = time.monotonic()
    for part in blocks(len(points), _BLOCK):
        with saying_if_slow(f"Still evaluating {what}.") if not values else nullcontext():
            values.append(function(points[part]))
        if (now := time.monotonic()) - said > _QUIET_SECONDS and part.stop < len(points):
            left = (now - start) * (len(points) / part.stop - 1)
            say(f"Evaluating {what}: about {duration_text(left)} left.")
            said = now
    return np.concatenate(values)
