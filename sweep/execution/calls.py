"""At how many points a plan evaluates the user's functions."""

from collections import Counter, defaultdict
from collections.abc import Hashable

from solvers.functions.user import UserFunction
from solvers.trials.cell import rows_by_matrix
from sweep.plan import Plan
from sweep.text import label_text


def call_sentences(plan: Plan) -> list[str]:
    """One for each function of the user's, for a run of the whole plan into a new store."""
    seeds, at_nodes = len(plan.spec.seeds.values), Counter[str]()
    references: dict[str, dict[Hashable, tuple[int, int]]] = defaultdict(dict)
    for group in plan.groups:
        cells = [member.cell for member in group.members if member.cell]
        for name in group.members[0].functions:
            if isinstance(function := plan.functions[name], UserFunction):
                for cell in (cells[rows[0]] for rows in rows_by_matrix(cells)):
                    at_nodes[name] += group.solves(seeds) * cell.n_nodes
                    arguments = cell.space, cell.m, cell.n_nodes
                    references[name][function.key(*arguments)] = function.points(*arguments)
    sentences = []
    for name, nodes in at_nodes.items():
        least, most = map(sum, zip(*references[name].values(), strict=True))
        total = f"up to {nodes:,} nodes" if plan.spec.seeds.target else f"{nodes:,} nodes"
        growth = f", or up to {most:,} if it is hard to resolve" * (most > least)
        sentences.append(
            f"{label_text(name)} is evaluated at {nodes + least:,} points: {total}, and {least:,} "
            f"to estimate its errors{growth}. Workers that share a cell each repeat its estimate."
        )
    return sentences
