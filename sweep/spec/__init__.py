"""The spec: what to sweep, read leniently and kept in one normal form."""

from sweep.spec.model import Spec
from sweep.spec.reading import SpecSource, load_spec

__all__ = ["Spec", "SpecSource", "load_spec"]
