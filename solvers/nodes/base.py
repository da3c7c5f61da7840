"""What a node type has to provide."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from solvers import costs
from solvers.nodes import streams
from solvers.numerics.arrays import EPSILON, Array
from solvers.spaces.space import Space, joint_of


class Nodes(NamedTuple):
    """The nodes of one trial.

    Parameters
    ----------
    points : ndarray, shape (n, d)
        The nodes, in the domain of the space.
    scales : ndarray, shape (n,), optional
        For weighted least squares, the factor on each sample and on each row of the matrix:
        1 / sqrt(density), where the nodes were drawn from that density with respect to the
        basis's measure. The squares are the least-squares weights. They are no cubature weights.
    lattice : ndarray of int, shape (d,), optional
        The generating vector z, if point j is ``points[0] + j z / n`` modulo 1. It lets the
        Fourier basis use the FFT, and is ignored if the points are not that lattice.

    Examples
    --------
    >>> z = np.array([1, 3])
    >>> Nodes(np.outer(range(5), z) % 5 / 5, lattice=z).points[2]
    array([0.4, 0.2])
    """

    points: Array
    scales: Array | None = None
    lattice: Array | None = None


class NodeBatch(NamedTuple):
    """The nodes of several trials, stacked along a first axis."""

    points: Array  # (trials, n, d)
    scales: Array | None = None  # (trials, n)
    # One generating vector for all trials, or a list with a vector or None for each.
    lattice: Array | list[Array | None] | None = None

    def trial(self, which: int) -> Nodes:
        scales = None if self.scales is None else self.scales[which]
        lattice = self.lattice[which] if isinstance(self.lattice, list) else self.lattice
        return Nodes(self.points[which], scales, lattice)

    def are_lattices(self, space: Space) -> Array:
        """Which trials have unweighted nodes of a lattice that the basis can use, as a mask."""
        if self.lattice is None or self.scales is not None or not space.system.is_periodic:
            return np.zeros(len(self.points), dtype=bool)
        return np.array([self.trial(t).lattice is not None for t in range(len(self.points))])


class Guarantee(NamedTuple):
    """What the theorems need to know of a node law, for one m."""

    spectral: float  # N: the supremum of a squared row norm of the (weighted) matrix L
    tail: float  # T, as it stands in the bound; infinite if the theorem does not hold
    load: float  # the theorems assume that this is at most `capacity`
    constant: float = 29
    tail_factor: float = 1  # the weighted kernel's true T is at most this times `tail`


def unweighted_guarantee(space: Space, m: int) -> Guarantee:
    span, joint = space.span(m), joint_of(space)
    tail = joint.peak_tail(span) if joint else span.peak_tail(space.weights)
    return Guarantee(span.spectral_function, tail, load=span.spectral_function)


class NodeType(ABC):
    """A way to choose nodes. A subclass gives `name` and `sample`; see `solvers.register`.

    In every method, `space` is the `Space` of the trial, m the number of basis functions of the
    fit, and n the size that was asked for.

    Attributes
    ----------
    name : str
        The label of the node type: lower case, without a colon.
    deterministic : bool
        The seed does not matter.
    rank_one : bool
        `sample` gives a rank-1 lattice wherever the basis can use one.
    independent : bool
        The nodes are i.i.d., and follow the law that the theorems assume.
    depends_on_m : bool
        The nodes may change with m. Where this is false, work that needs only the nodes is done
        once for all values of m.

    Examples
    --------
    >>> class Midpoints(NodeType):
    ...     name, deterministic, depends_on_m = "midpoints", True, False
    ...
    ...     def sample(self, space, m, n, rng):
    ...         return Nodes((np.arange(n)[:, None] + 0.5) / n)
    >>> nodes = Midpoints().draw(Space(1), m=3, n=4, seeds=[0]).trial(0)
    >>> nodes.points.ravel(), Midpoints().own_weights(Space(1), nodes)
    (array([0.125, 0.375, 0.625, 0.875]), array([0.25, 0.25, 0.25, 0.25]))
    """

    name: str
    deterministic = False
    rank_one = False
    independent = False
    depends_on_m = True
    _knows_damping = False  # its scales allow for that of an `Unbounded` basis
    # Its nodes are unweighted, do not depend on m, and come from a search that another machine may
    # not repeat bit for bit. So they are found once, and a store keeps them.
    _is_designed = False

    @abstractmethod
    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        """The nodes of one trial.

        Parameters
        ----------
        space, m, n
            As for every method.
        rng : numpy.random.Generator
            The trial's own stream, and the only source of randomness to use.

        Returns
        -------
        Nodes
            ``count(space, n)`` nodes in the domain of the space.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["random"].sample(Space(2), 3, 10, np.random.default_rng(0)).points.shape
        (10, 2)
        """

    def from_uniform(self, space: Space, m: int, uniform: Array) -> Nodes | None:
        """Independent nodes as a function of uniform points of the unit cube, if they are one.

        Subset simulation then moves nodes by small steps as well, which makes it more precise.

        Parameters
        ----------
        space, m
            As for every method.
        uniform : ndarray, shape (count, d)
            Points of the unit cube.

        Returns
        -------
        Nodes or None
            One node for each point, with the law that `sample` gives if the points are uniform.
            By default None: there is no such function.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["random"].from_uniform(Space(1, 2, "legendre"), 3, np.array([[0.75]])).points
        array([[0.5]])
        """
        return None

    def count(self, space: Space, n: int) -> int:
        """How many nodes the size n gives.

        Parameters
        ----------
        space, n
            As for every method.

        Returns
        -------
        int
            By default n.

        Raises
        ------
        NotApplicable
            If there are no such nodes. A sweep skips the cell, and keeps the message.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["fibonacci"].count(Space(2), 100)
        89
        """
        return n

    def check(self, space: Space, m: int, n: int) -> None:  # noqa: B027
        """Refuse a value of m. By default all are accepted.

        Parameters
        ----------
        space, m, n
            As for every method.

        Raises
        ------
        NotApplicable
            If there are no such nodes for this m.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["random"].check(Space(2), m=5, n=100)  # accepted
        """

    def law(self, space: Space) -> Hashable:
        """Whatever of s the nodes depend on, beyond the index set.

        Parameters
        ----------
        space
            As for every method.

        Returns
        -------
        hashable
            Values of s with equal results share their nodes. By default None, so all do.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> importance = NODE_TYPES["importance"]
        >>> importance.law(Space(1, 2, "legendre")) == importance.law(Space(1, 3, "legendre"))
        False
        """
        return None

    def guarantee(self, space: Space, m: int) -> Guarantee:
        """What enters the theorems' bounds.

        Parameters
        ----------
        space, m
            As for every method.

        Returns
        -------
        Guarantee
            Its `spectral` and `tail` are the theorems' N and T. By default they are those of
            unweighted nodes which follow the basis's measure.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> float(NODE_TYPES["random"].guarantee(Space(2), m=5).spectral)
        5.0
        """
        return unweighted_guarantee(space, m)

    def own_weights(self, space: Space, nodes: Nodes) -> Array | None:
        """The cubature weights q of the rule that comes with the nodes, sum_j q_j f(x_j).

        By default this is the (quasi-)Monte Carlo rule q_j = 1 / (n density_j), where the density
        of the nodes is taken with respect to the measure of integration. That is 1 / n for
        unweighted nodes, unless the basis integrates against a measure other than its own.

        Parameters
        ----------
        space : Space
        nodes : Nodes
            One trial of this node type.

        Returns
        -------
        ndarray of shape (n,), or None
            Real or complex weights for the plain samples, or None if there is no such rule.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["random"].own_weights(Space(1), Nodes(np.array([[0.1], [0.7]])))
        array([0.5, 0.5])
        """
        weights = space.system.integration_density(nodes.points).prod(axis=1) / len(nodes.points)
        return weights if nodes.scales is None else weights * nodes.scales**2

    def seconds(self, space: Space, m: int, n: int) -> float:
        """Roughly how long one draw takes, for the planner.

        Parameters
        ----------
        space, m, n
            As for every method.

        Returns
        -------
        float
            Seconds on one core.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["random"].seconds(Space(2), m=5, n=100) < 1
        True
        """
        return 25 * costs.CALL + 20 * n * space.d * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        """The most memory that one draw needs, for the planner.

        Parameters
        ----------
        space, m, n
            As for every method.

        Returns
        -------
        int
            Bytes.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["random"].bytes(Space(2), m=5, n=100) >= 100 * 2 * 8
        True
        """
        return 2**14 + 32 * n * space.d

    @property
    def stream_name(self) -> str:
        """With d, n and the seed, this determines the random numbers. By default it is `name`."""
        return self.name

    def draw(self, space: Space, m: int, n: int, seeds: Array) -> NodeBatch:
        """The nodes of several trials, each from `sample` with the stream of its seed.

        Parameters
        ----------
        space, m, n
            As for every method.
        seeds : ndarray of int, shape (trials,)

        Returns
        -------
        NodeBatch
            Its `points` have the shape (trials, nodes, d), and ``trial(i)`` gives one `Nodes`.

        Examples
        --------
        >>> from solvers.nodes.catalogue import NODE_TYPES
        >>> NODE_TYPES["sobol"].draw(Space(2), m=3, n=16, seeds=np.arange(4)).points.shape
        (4, 16, 2)
        """
        rngs = (streams.generator(self.stream_name, space.d, n, seed) for seed in seeds)
        trials = [_copied(self.name, self.sample(space, m, n, rng)) for rng in rngs]
        if len(shapes := {trial.points.shape for trial in trials}) > 1:
            raise ValueError(
                f"the node type {self.name} gave points of the shapes {sorted(shapes)}; every seed "
                "must give count(space, n) nodes"
            )
        points, scales = np.array([trial.points for trial in trials]), None
        if any(trial.scales is not None for trial in trials):
            ones = np.ones(points.shape[1])
            scales = np.array([ones if trial.scales is None else trial.scales for trial in trials])
        vectors = [trial.lattice for trial in trials]
        return NodeBatch(points, scales, None if all(z is None for z in vectors) else vectors)


def _copied(name: str, nodes: Nodes) -> Nodes:
    """What `sample` gave, as arrays of floats that its next call cannot overwrite."""

    def real(what: str, given: Array) -> Array:
        if np.iscomplexobj(given) or np.ma.is_masked(given):
            raise ValueError(f"the node type {name} gave complex or masked {what}; give real ones")
        return np.array(given, dtype=np.float64)

    if not isinstance(nodes, Nodes):
        raise TypeError(
            f"the node type {name} gave {type(nodes).__name__}; return solvers.Nodes(points)"
        )
    points = real("points", nodes.points)
    if nodes.scales is None:
        return Nodes(points, None, _confirmed(points, nodes.lattice))
    scales = real("scales", nodes.scales)
    if scales.shape != points.shape[:1]:
        raise ValueError(
            f"the node type {name} gave scales of shape {scales.shape} for points of shape "
            f"{points.shape}; give one for each node"
        )
    return Nodes(points, scales)  # The FFT of a lattice knows no scales.


def _confirmed(points: Array, vector: Array | None) -> Array | None:
    """The generating vector modulo n, if the points of shape (n, d) are its lattice, in order."""
    if vector is None or np.shape(vector) != points.shape[1:]:
        return None
    n = len(points)
    residues = (np.asarray(vector) % n).astype(np.int64)
    offsets = points - points[0] - np.multiply.outer(np.arange(n), residues) % n / n
    # j z / n, formed before it is reduced modulo 1, is as large as n and rounded accordingly.
    return residues if np.abs(offsets - np.rint(offsets)).max() <= 8 * n * EPSILON else None
