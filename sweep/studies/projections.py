"""The truncation errors that the paper plots over m. They need no nodes, so no sweep holds them."""

import json
from pathlib import Path

from solvers.functions.catalogue import FUNCTIONS
from solvers.spaces.space import Space
from sweep.errors import InputError
from sweep.files import replacing
from sweep.studies.printed import Point, printed_points

LAPTOP_M = 10**6  # the largest m without --full
_FILE = "truncation-errors.json"


def projection_points() -> list[Point]:
    """In an order in which the functions that share an index set follow one another."""
    points = (p for p in printed_points() if p.n is None)
    return sorted(points, key=lambda point: (point.m, point.d))


def stored_projections(folder: Path) -> dict[Point, float]:
    """The truncation errors that the folder holds."""
    path = folder / _FILE
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        return {p: float(stored[_key(p)]) for p in projection_points() if _key(p) in stored}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}. Remove it to compute it again.") from None


def compute_projections(folder: Path, points: list[Point]) -> None:
    """Add what the folder lacks of `points`."""
    known = stored_projections(folder)
    for point in (point for point in points if point not in known):
        function = FUNCTIONS[point.function]
        known[point] = function.project(Space(point.d), point.m, 0).truncation_error
        with replacing(folder / _FILE) as draft:
            draft.write_text(json.dumps({_key(p): v for p, v in known.items()}, indent=0))


def _key(point: Point) -> str:
    return f"{point.function}, d={point.d}, m={point.m}"
