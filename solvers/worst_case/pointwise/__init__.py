"""The error of least squares at points: its values, their mean square, and their supremum.

The fit at a point y is sum_j a_j(y) f(x_j). The *cardinal functions* a_j are the row of the kept
functions at y, times L^+. The worst-case error at y is the norm e(y) of the functional
f -> f(y) - sum_j a_j(y) f(x_j), and the *Lebesgue function* is sum_j |a_j(y)|.
"""
