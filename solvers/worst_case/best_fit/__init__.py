"""The least worst-case L2 error of least squares over all sizes m, on fixed nodes.

The spans are nested, so one QR factorisation holds every fit (`columns`, `factors`). The worst
function of one size gives a lower bound for every size (`bounds`), and a few of them rule out all
but the best, which gets a bracket (`descent`, `record`). Lattices need no factorisation, and very
many nodes get none (`unfactored`). `search` chooses between these ways.
"""
