"""How a store records its spaces: each by a label and a definition."""

from collections.abc import Mapping
from typing import Any

from sweep.schema.attributes import decoded
from sweep.text import label_text

# The keys of a table [space] with their defaults filled in, and `REGISTERED`. None is left out.
Definition = dict[str, Any]
Spaces = dict[str, Definition]  # by label
Attributes = Mapping[Any, Any]

REGISTERED = "registered"  # true if the basis is a class of the user's
_KEYS_OF_VERSION_2 = ("basis", "norm", "order", "anisotropy", "gamma")
SPACE_KEYS = (*_KEYS_OF_VERSION_2, "length", "points")
SPACE_ATTRIBUTES = (*SPACE_KEYS, "space_name", "spaces")
_BASES_OF_VERSION_2 = ("fourier", "chebyshev", "legendre", "wavelet")
_NORMS_AFTER_VERSION_2 = ("isotropic", "exponential")


def default_label(definition: Definition) -> str:
    """The label of a space without a name. It is part of the format.

    >>> default_label({"basis": "fourier", "norm": "korobov", "gamma": [1.0, 0.5]})
    'fourier korobov gamma=1,0.5'
    """
    words = [definition["basis"]]
    if definition.get("norm") not in (None, "plain"):
        words.append(definition["norm"])
    for key in SPACE_KEYS[2:]:
        if (value := definition.get(key)) is not None:
            entries = value if isinstance(value, list) else [value]
            words.append(f"{key}={','.join(map(label_text, entries))}")
    return " ".join(words)


def spaces_of(attrs: Attributes) -> Spaces:
    """The spaces of a store or a dataset, in the order of its axis."""
    attrs = decoded(attrs)
    if "spaces" in attrs or "basis" not in attrs:
        return dict(attrs.get("spaces", {}))
    definition = {key: attrs[key] for key in SPACE_KEYS if attrs.get(key) is not None}
    basis = definition["basis"]
    # An early store may lack the record of its class.
    is_early = attrs.get("format_version", 3) < 3 and basis not in _BASES_OF_VERSION_2
    if is_early or f"basis {basis}" in attrs.get("classes", {}):
        definition[REGISTERED] = True
    return {attrs.get("space_name") or default_label(definition): definition}


def space_attributes(spaces: Spaces) -> dict[str, Any]:
    """The inverse of `spaces_of`. A single space has no axis, and an attribute for each key."""
    if len(spaces) > 1:
        return {"spaces": spaces}
    ((label, definition),) = spaces.items()
    attrs: dict[str, Any] = dict.fromkeys(_KEYS_OF_VERSION_2)
    attrs |= {key: definition[key] for key in SPACE_KEYS if key in definition}
    return attrs if label == default_label(definition) else attrs | {"space_name": label}


def is_of_order_s(definition: Definition) -> bool:
    """Whether the singular numbers fall like m^-s up to logarithms, as with mixed smoothness."""
    is_product = "points" not in definition and definition["basis"] != "sphere"
    has_mixed_norm = definition.get("norm") not in _NORMS_AFTER_VERSION_2
    return REGISTERED in definition or (is_product and has_mixed_norm)


def is_of_version_2(definition: Definition) -> bool:
    """Whether the releases that write format version 2 know this space."""
    return bool(definition.get(REGISTERED)) or (
        definition["basis"] in _BASES_OF_VERSION_2
        and definition.get("norm") not in _NORMS_AFTER_VERSION_2
    )
