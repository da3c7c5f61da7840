"""The Fourier basis on a shifted rank-1 lattice: one FFT, in any dimension."""

import math

import numpy as np
from scipy import fft

from solvers import costs
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.operators.base import Operator
from solvers.spaces.span import Span


class LatticeOperator(Operator[Span]):
    """At node j, the frequency k is a phase times exp(2 pi i j (k . z) / n)."""

    def __init__(self, span: Span, nodes: Nodes, threads: int = 1) -> None:
        super().__init__(span, nodes, threads)
        assert nodes.lattice is not None
        labels = span.labels.astype(np.int64)
        self._bins = (labels * nodes.lattice % self.n).sum(axis=1) % self.n
        self._phases = np.exp(2j * np.pi * (labels * nodes.points[0] % 1).sum(axis=1))

    @staticmethod
    def seconds(span: Span, n: int, lattice: bool) -> float:
        if not (lattice and span.basis.is_periodic):
            return np.inf
        return 5 * costs.CALL + n * math.log2(n) * costs.BUTTERFLY

    def _spectrum(self, coefficients: Array) -> Array:
        spectrum = np.zeros((len(coefficients), self.n), dtype=complex)
        for row, values in zip(spectrum, coefficients * self._phases, strict=True):
            np.add.at(row, self._bins, values)
        return spectrum

    def forward(self, coefficients: Array) -> Array:
        return fft.ifft(self._spectrum(coefficients), norm="forward")

    def adjoint(self, samples: Array) -> Array:
        return fft.fft(samples)[:, self._bins] * self._phases.conj()

    def gram(self, coefficients: Array) -> Array:
        return self._spectrum(coefficients)[:, self._bins] * self._phases.conj()
