"""The bases that can be named."""

from solvers.bases import exponential
from solvers.bases.base import Basis
from solvers.bases.chebyshev import Chebyshev
from solvers.bases.fourier import Fourier, IsotropicFourier
from solvers.bases.hermite import Hermite
from solvers.bases.legendre import Legendre
from solvers.bases.sobolev import Beam, Sobolev
from solvers.bases.wavelet import Wavelet
from solvers.errors import NotApplicable
from solvers.registry import Registry

BASES: Registry[type[Basis]] = Registry(
    "basis",
    [
        Fourier,
        Chebyshev,
        Legendre,
        Wavelet,
    ],
    replaceable=[Sobolev, Hermite],
)

# The norms that have a class of their own. A user's subclass of one of our bases has none of them.
_VARIANTS: dict[type[Basis], dict[str, type[Basis]]] = {
    Fourier: {"isotropic": IsotropicFourier, "exponential": exponential.ExponentialFourier},
    Chebyshev: {"exponential": exponential.ExponentialChebyshev},
    Legendre: {"exponential": exponential.ExponentialLegendre},
    Hermite: {"exponential": exponential.ExponentialHermite},
}


def all_norms(kind: type[Basis]) -> tuple[str, ...]:
    """Its `norms`, and those that it takes only when they are named."""
    return (*kind.norms, *_VARIANTS.get(kind, ()))


def configured_basis(kind: type[Basis], norm: str | None, order: int | None, s: float) -> Basis:
    """Raises ValueError for a norm or order that it lacks, and NotApplicable for such an s."""
    if kind in _VARIANTS and norm is not None and norm not in kind.norms:
        kind.configured(None, order)
        if norm not in all_norms(kind):
            rest = "" if kind.norms else ", or leave it out"
            raise ValueError(
                f"norm = {norm!r} is no norm of the {kind.name} basis; use one of "
                f"{', '.join(all_norms(kind))}{rest}"
            )
        return _VARIANTS[kind][norm](norm)
    basis = kind.configured(norm, order)
    if kind is not Sobolev or s == 1:
        return basis
    if s != 2:
        raise NotApplicable(f"s = {s:g}: the sobolev basis is known for s = 1 and s = 2")
    return Beam()
