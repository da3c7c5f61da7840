"""What a quantity has to provide."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from solvers import costs
from solvers.costs import Work
from solvers.spaces.tensor import spectral_of
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell
from solvers.worst_case import engine
from solvers.worst_case.error_operator import Setting


class Quantity(ABC):
    """Real numbers that are measured in each trial, when `quantities` names them.

    A subclass gives `name`, `variables` and `compute`. The spec, the store, the planner and
    `solvers.trial` take all that they know of a quantity from this declaration.

    Attributes
    ----------
    name : str
        The word that asks for it.
    variables : mapping of str to str
        The name and the long name of each variable of the dataset that it fills.
    bracket : bool
        The first two variables are the lower and the upper end of an interval that holds the true
        value.
    default : bool
        A built-in quantity that is computed unless `quantities` is given.
    depends_on_fit : bool
        True by default: a singular trial has no fit, so its values are NaN. If False, a singular
        trial keeps them.
    depends_on_m : bool
        True by default. If False, it is computed from the nodes and the spaces alone, once for all
        values of m that have the same nodes. `depends_on_fit` must then be False too.
    may_be_nan : bool
        NaN can be the value of a trial that is not singular. Otherwise a NaN fails the trial.

    Examples
    --------
    >>> import solvers
    >>> class Centre(solvers.Quantity):
    ...     name = "centre"
    ...     variables = {"mean_coordinate": "mean of all coordinates of the nodes"}
    ...     depends_on_fit = depends_on_m = False
    ...     def compute(self, batch):
    ...         return batch.nodes.points.mean(axis=(1, 2))[:, None, None]
    >>> nodes = [0.0, 0.25, 0.5, 0.75]
    >>> solvers.trial(solvers.Space(1), nodes=nodes, m=1, quantities=[Centre()])["mean_coordinate"]
    0.375
    """

    name: str
    variables: Mapping[str, str]
    bracket = False
    default = False
    depends_on_fit = True
    depends_on_m = True
    may_be_nan = False

    @abstractmethod
    def compute(self, batch: TrialBatch) -> ArrayLike:
        """The values of a batch of trials.

        Parameters
        ----------
        batch : TrialBatch
            The nodes, the spaces and the least-squares problems.

        Returns
        -------
        array_like, shape (trials, cells, variables)
            Real values. The axis of the cells may have length 1 if they do not depend on s.

        Examples
        --------
        >>> import solvers
        >>> class Smoothness(solvers.Quantity):
        ...     name, variables = "smoothness", {"twice_s": "twice the smoothness"}
        ...     def compute(self, batch):
        ...         return [[[2 * space.s] for space in batch.spaces]] * len(batch)
        >>> solvers.trial(solvers.Space(1, s=1.5), 50, quantities=[Smoothness()])["twice_s"]
        3.0
        """

    def cost(self, cells: Sequence[Cell]) -> Work:
        """What it adds to one trial, for the planner. By default, about one pass over L.

        Parameters
        ----------
        cells : sequence of Cell
            Those of a batch. Each has its `space`, `n_nodes` and `m`.

        Returns
        -------
        Work
            The seconds and the bytes for one seed of all these cells.

        Examples
        --------
        >>> class Distances(Quantity):
        ...     def cost(self, cells):
        ...         pairs = cells[0].n_nodes ** 2 // 2
        ...         return Work(seconds=2e-9 * pairs, bytes=8 * pairs)
        """
        entries = cells[0].n_nodes * cells[0].m
        return Work(50 * costs.CALL + 10 * entries * costs.ELEMENT, 0)

    def check_declaration(self) -> None:
        """Check the attributes, as `register` does.

        Raises
        ------
        ValueError
            If they are missing or contradict each other.

        Examples
        --------
        >>> from solvers.trials.quantities.catalogue import QUANTITIES
        >>> QUANTITIES["stability"].check_declaration()  # accepted
        """
        owner = type(self).__name__
        variables = getattr(self, "variables", None)
        if not (
            isinstance(variables, Mapping)
            and variables
            and all(isinstance(text, str) for pair in variables.items() for text in pair)
            and all(name.isidentifier() for name in variables)
        ):
            raise ValueError(
                f"{owner}.variables = {variables!r}: map the name of each variable, in letters, "
                'digits and underscores, to its long name, as in {"gap": "least distance"}'
            )
        if not str(name := getattr(self, "name", "")).isidentifier() or name == "solve":
            raise ValueError(
                f"{owner}.name = {name!r}: use letters, digits and underscores, and not 'solve'"
            )
        if self.bracket and len(variables) < 2:
            raise ValueError(f"{owner} is a bracket: give two variables, the lower end first")
        if self.depends_on_fit and not self.depends_on_m:
            raise ValueError(f"{owner} does not depend on m: set depends_on_fit = False as well")


class Refined(Quantity):
    """A built-in bracket. It is refined until it meets the tolerance, which decides its cost."""

    bracket = True
    integrates: bool  # the error is that of the integral, and otherwise that in L2

    def setting(self, cell: Cell, tolerance: float) -> Setting:
        """What the engine knows of a cell's trials beforehand."""
        space, even = spectral_of(cell.space), self.integrates and not cell.node_type.independent
        lattice = cell.on_lattice and space.lattices is not None
        return Setting(space, cell.n_nodes, tolerance, self.integrates, lattice=lattice, even=even)

    def cost_at(self, cells: Sequence[Cell], tolerance: float) -> Work:
        """That of the engine's steps for this tolerance. The cells are taken in turn."""
        works = [engine.price(self.setting(cell, tolerance)) for cell in cells]
        return Work(sum(work.seconds for work in works), max(work.bytes for work in works))

    def solve_cost(self, cells: Sequence[Cell], tolerance: float) -> Work:
        """That of the solves which those steps need beyond the fit's."""
        return Work(0, 0)

    def cost(self, cells: Sequence[Cell]) -> Work:
        return brackets_cost([self], cells, 1e-3)


def brackets_cost(brackets: Sequence[Refined], cells: Sequence[Cell], tolerance: float) -> Work:
    """They share their solves. They are found one after another, and each frees its arrays."""
    steps = [bracket.cost_at(cells, tolerance) for bracket in brackets]
    solves = max((bracket.solve_cost(cells, tolerance) for bracket in brackets), default=Work(0, 0))
    return Work(
        solves.seconds + sum(work.seconds for work in steps),
        solves.bytes + max((work.bytes for work in steps), default=0),
    )
