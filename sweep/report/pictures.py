"""Drawing a report's figures, into the page and into PDF files."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from sweep.errors import InputError
from sweep.files import replacing
from sweep.report.markup import element, image
from sweep.report.panels import Gallery, Labels
from sweep.report.plot import Plot, figure_of
from sweep.report.rows import panel_row
from sweep.statistics.phrases import place_text

# Journals refuse the Type 3 fonts that matplotlib embeds by default.
_STYLE: dict[Any, Any] = {"font.size": 8, "text.usetex": False, "pdf.fonttype": 42}


@contextmanager
def paper_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a user's label
        yield


def write_figure(figure: Figure, path: Path, **options: Any) -> None:
    """In the format that the suffix names."""
    data = io.BytesIO()  # On a full disk, matplotlib's own writing ends in an AttributeError.
    figure.savefig(data, format=path.suffix[1:].lower(), **options)
    with replacing(path) as draft:
        draft.write_bytes(data.getvalue())


class Pictures:
    """Draws at most `most` panels of each gallery, and writes PDF files if there is a `folder`."""

    def __init__(self, ds: xr.Dataset, most: int, folder: str | os.PathLike[str] | None) -> None:
        self._ds, self._most = ds, most
        self._folder = None if folder is None else Path(folder).expanduser()
        self._names: set[str] = set()
        try:
            if self._folder:
                self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}") from None

    def show(self, gallery: Gallery) -> str:
        """The markup of a gallery; empty if it has no panel."""
        rows = gallery.rows(self._most)
        if not rows:
            return ""
        notes = ["The same for every s."] if gallery.for_every_s else []
        if (shown := sum(map(len, rows))) < len(gallery.panels):
            notes.append(
                f"{shown} of {len(gallery.panels)} panels; sweep report --panels N shows more."
            )
        html = element("h3", gallery.title) + (element("p", " ".join(notes)) if notes else "")
        return html + "".join(self._row(gallery, row) for row in rows)

    def show_plot(self, plot: Plot, number: int) -> str:
        """The markup of the figure of a finding."""
        with paper_style():
            figure = figure_of(plot)
            description = f"{plot.ylabel}: {'; '.join(curve.label for curve in plot.curves)}"
            return self._image(figure, description, plot.caption, f"finding-{number}")

    def _row(self, gallery: Gallery, panels: list[Labels]) -> str:
        draw, caption = gallery.draw, ""
        if rules := gallery.rules:
            draw = rules.drawing(draw, gallery.along)
            caption = rules.caption(self._ds, panels, gallery.along)
        parts = (gallery.options.get(key) for key in ("variable", "event", "above"))
        stem = "-".join(str(part) for part in (gallery.draw.__name__, *parts) if part)
        with paper_style():
            figure = panel_row(draw, self._ds, panels, **gallery.options)
            description = f"{gallery.title}: {'; '.join(map(place_text, panels))}"
            return self._image(figure, description, caption, stem)

    def _image(self, figure: Figure, description: str, caption: str, stem: str) -> str:
        if self._folder:
            caption = f"{caption} File: {self._save(figure, stem, self._folder)}".strip()
        return image(figure, description, caption)

    def _save(self, figure: Figure, stem: str, folder: Path) -> str:
        """Returns the file's name."""
        name, count = f"{stem}.pdf", 1
        while name in self._names:
            count += 1
            name = f"{stem}-{count}.pdf"
        self._names.add(name)
        write_figure(figure, folder / name, metadata={"CreationDate": None})
        return name
