"""A store as an xarray dataset."""

import xarray as xr

from storage.location import PathLike
from storage.store import Store

_LOADED_BYTES = 256 * 2**20


def open_dataset(path: PathLike, first: str | None = None) -> xr.Dataset:
    """Open a store lazily, through Dask; given `first`, a small one as a snapshot in memory.

    `first` is the variable that a writer saves last. Reading it before the others means that
    the snapshot holds every value that it vouches for.
    """
    while True:
        store = Store(path)
        source = store.location.zarr_store.with_read_only(True)
        dataset = xr.open_zarr(source, chunks=None, consolidated=True)
        if first is None or dataset.nbytes > _LOADED_BYTES:
            return xr.open_zarr(source, chunks={}, consolidated=True)
        dataset[first].load()
        dataset.load()
        if Store(path).has_layout_of(store):  # Otherwise an extension moved the chunks meanwhile.
            return dataset
