"""A generating vector or generating matrices in a NumPy file, as the text that would hold them."""

import io
import zipfile
import zlib

import numpy as np

from solvers.numerics.arrays import Array

ARRAY_MAGIC = (np.lib.format.MAGIC_PREFIX, b"PK\x03\x04")

_SIZE_NAMES = ("n", "N", "size", "modulus")


def text_of_array(data: bytes, most_bytes: int) -> str:
    """For the content of a .npy or .npz file. Raises ValueError with the cause."""
    arrays = _arrays(data, most_bytes)
    sizes = [arrays.pop(name) for name in _SIZE_NAMES if name in arrays and arrays[name].size == 1]
    if len(arrays) != 1:
        raise ValueError(
            f"holds the arrays {sorted(arrays)}; keep only the generating vector, perhaps with its "
            "number of points as n, or only the generating matrices"
        )
    [array] = arrays.values()
    if array.ndim == 3 and array.size and np.isin(array, (0, 1)).all():
        d, digits, width = array.shape
        places = np.array([2**place for place in reversed(range(digits))], dtype=object)
        columns = places @ array.astype(int).astype(object)
        return f"# high bit first\n{d}\n{width}\n{digits}\n{_lines(columns)}"
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"holds an array of shape {array.shape}; give a vector, one matrix a row, or zeros and "
            "ones of shape (d, rows, columns)"
        )
    if array.dtype.kind == "f" and np.abs(array).max() >= 2.0 ** (np.finfo(array.dtype).nmant + 1):
        raise ValueError(f"holds {array.dtype}, which rounds numbers this large; save integers")
    if array.size not in array.shape:
        return _lines(array)
    # In one row, the first two components cannot be taken for a header.
    header = f"{array.size} # dimensions\n{sizes[0].item()}\n" if sizes else ""
    return header + _lines(array.reshape(1, -1))


def _arrays(data: bytes, most_bytes: int) -> dict[str, Array]:
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            arrays = {"": loaded}
        elif sum(member.file_size for member in loaded.zip.infolist()) > most_bytes:
            raise ValueError(f"it unpacks to more than {most_bytes >> 20} MiB")
        else:
            arrays = {name: np.asarray(loaded[name]) for name in loaded}
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"cannot be read as a .npy or .npz file ({error})") from None
    if any(array.dtype.kind not in "biuf" for array in arrays.values()):
        raise ValueError("is neither text nor a .npy or .npz file of real numbers")
    return arrays


def _lines(rows: Array) -> str:
    return "\n".join(" ".join(map(str, row)) for row in rows.tolist())
