"""The errors at points by the textbook formulas, from `Space.matrix` and `Space.kernel` alone."""

from pathlib import Path

import numpy as np

import solvers
from solvers import Space
from solvers.nodes.catalogue import NODE_TYPES
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell

POINTWISE = ("uniform", "lebesgue", "average_case")
CLOUD = np.random.default_rng(0).random((150, 2))


class Cosines(solvers.Basis):
    """A user's basis, without a kernel."""

    name = "plain_cosines"

    def weight(self, degrees, s):
        return (1 + degrees**2) ** s

    def values(self, x, count):
        k = np.arange(count)[:, None]
        return np.where(k > 0, np.sqrt(2), 1) * np.cos(np.pi * k * x)

    def peak(self, degrees):
        return np.where(degrees > 0, 2.0, 1.0)


def drawn(space, n, kind, m, seed=0):
    """The cell of a trial, its nodes, and their least-squares weights."""
    cell = make_cell(space, NODE_TYPES[kind], n, parse_m_rule(m, Path()), 0.01)
    points, scales, _ = cell.draw([seed]).trial(0)
    return cell, points, None if scales is None else scales**2


def scattered(space, count, seed=0):
    """Points all over the domain, many of them near and on its boundary."""
    rng = np.random.default_rng(seed)
    if space.cloud:
        return space.cloud.points
    if space.basis == "sphere":
        points = rng.normal(size=(count, 3))
        return points / np.linalg.norm(points, axis=1, keepdims=True)
    low, high = np.clip(space.domain, -5, 5) if space.basis == "hermite" else space.domain
    shares = rng.random((count, space.d))
    shares[::2] = np.sin(np.pi / 2 * shares[::2]) ** 2
    shares[::16] = shares[::16].round()
    return low + (high - low) * shares


def cardinal(space, nodes, m, weights, x):
    scales = np.ones(len(nodes)) if weights is None else np.sqrt(weights)
    return space.matrix(x, m) @ (np.linalg.pinv(scales[:, None] * space.matrix(nodes, m)) * scales)


def errors(space: Space, nodes, a, x):
    """Of the method with the weights a, shape (len(x), n), on the samples."""
    parts = np.array_split(x, len(x) // 100 + 1)
    diagonal = np.concatenate([space.kernel(part, part).diagonal() for part in parts])
    form = np.einsum("pj,pj->p", a @ space.kernel(nodes, nodes), a.conj()).real
    return np.sqrt(np.maximum(diagonal - 2 * np.sum(a.real * space.kernel(x, nodes), 1) + form, 0))
