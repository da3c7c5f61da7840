"""Print the brackets of seeded random cases as JSON lines, for `tests/data/brackets.jsonl`.

Run it as a script, with the release to record as the working folder.
"""

import json
import os
import sys
from typing import Any

import numpy as np

CASES = 560
_NODES = {
    "fourier": ["random", "random", "importance", "sobol", "halton", "lattice", "frolov"],
    "chebyshev": ["random", "random", "importance", "christoffel"],
    "legendre": ["random", "arcsine", "importance", "christoffel"],
    "wavelet": ["random", "importance"],
}
_MOST_OPTIMAL_N = 400


def case(number: int) -> dict[str, Any]:
    """The arguments of `solvers.trial`, with those of the space as a dictionary."""
    rng = np.random.default_rng([19, number])

    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    basis = one_of("fourier", *_NODES)
    d = one_of(1, 2) if basis == "wavelet" else one_of(1, 2, 2, 3, 4, 6)
    space = {"d": d, "s": one_of(0.6, 0.75, 1, 1, 1.5, 2, 2, 3, 4), "basis": basis}
    if basis in ("fourier", "chebyshev"):
        space["norm"] = one_of("plain", "star", "sharp", "korobov", "max")
    if basis != "wavelet" and rng.random() < 0.25:
        space["gamma"] = one_of(0.1, "j^-2", "0.5^j")
    n = round(10 ** rng.uniform(1.5, 3.7))
    nodes = one_of(*_NODES[basis])
    quantities = ["worst_case", "worst_case_integration"]
    quantities += ["own_weights"] * (basis == "fourier" and nodes != "importance")
    quantities += ["optimal", "optimal_integration"] * (n <= _MOST_OPTIMAL_N)
    return {
        "space": space,
        "n": n,
        "nodes": nodes,
        "m": one_of("n/(4 log n)", "n/(4 log n)", "n/8", "n/3" if n < 1500 else "n/20"),
        "seed": number,
        "quantities": quantities,
        "tolerance": one_of(1e-2, 1e-3, 1e-3, 1e-4, 1e-6),
    }


def brackets(arguments: dict[str, Any]) -> dict[str, list[float]]:
    """Both ends of each bracket of a case, by the name of the lower one."""
    import solvers  # of the working folder

    found = solvers.trial(**arguments | {"space": solvers.Space(**arguments["space"])})
    names = [name.removesuffix("_upper") for name in found if name.endswith("_upper")]
    return {name: [found[name], found[f"{name}_upper"]] for name in names}


def main() -> None:
    sys.path[0] = os.getcwd()
    from solvers import NotApplicable, SingularError

    for arguments in map(case, range(CASES)):
        try:
            print(json.dumps([arguments, brackets(arguments)]), flush=True)
        except (NotApplicable, SingularError) as error:
            print(f"case {arguments['seed']}: {error}", file=sys.stderr)


if __name__ == "__main__":
    main()
