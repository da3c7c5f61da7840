"""A labelled grid of results in Zarr: create, write, extend, lock, open."""

from storage.dataset import open_dataset
from storage.errors import StoreError
from storage.layout import Layout, Variable
from storage.relabel import locate
from storage.store import Store
from storage.writer import Writer, open_writer

__all__ = [
    "Layout",
    "Store",
    "StoreError",
    "Variable",
    "Writer",
    "locate",
    "open_dataset",
    "open_writer",
]
