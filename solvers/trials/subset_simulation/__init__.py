"""Tiny failure probabilities by the subset simulation of Au and Beck."""

from solvers.trials.subset_simulation.errors import error_probability
from solvers.trials.subset_simulation.stability import unstable_probability
from solvers.trials.subset_simulation.stages import Replica, check_applicable, population_bytes

__all__ = [
    "Replica",
    "check_applicable",
    "error_probability",
    "population_bytes",
    "unstable_probability",
]
