"""HTML from text. Every function here escapes the text that it is given."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape

import matplotlib
from matplotlib.figure import Figure

_MOST_ROWS = 500
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1240px; margin: 0 auto; padding: 1em 1.5em 4em }
h1, figcaption { overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccd3dc; margin-top: 1.8em }
h3 { font-size: 1em; margin-bottom: 0.3em }
h3::first-letter { text-transform: uppercase }
p { max-width: 52em; margin: 0.4em 0 }
nav a { color: #1f5fa8; margin-right: 1.2em; white-space: nowrap; display: inline-block }
.panels { display: grid; gap: 1em; align-items: end;
          grid-template-columns: repeat(auto-fill, minmax(340px, 1fr)) }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption { font-size: 0.85em; text-align: center; color: #4a5565 }
.table { overflow: auto; max-height: 30em; width: fit-content; max-width: 100% }
table { border-collapse: collapse; font-size: 0.9em; font-variant-numeric: tabular-nums }
th, td { padding: 0.15em 0.8em; text-align: left; vertical-align: top }
td { overflow-wrap: break-word; max-width: 50em }
th { position: sticky; top: 0; background: #e8edf3 }
tr:nth-child(even) { background: #f5f7fa }
pre { background: #f5f7fa; padding: 0.8em; overflow: auto; max-height: 30em }
@media print { .table, pre { max-height: none } nav { display: none } }
"""


def element(tag: str, text: object) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"


def table(header: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    lines = ["".join(element("th", name) for name in header)]
    lines += ["".join(element("td", cell) for cell in row) for row in rows[:_MOST_ROWS]]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    cut = element("p", f"The first {_MOST_ROWS} of {len(rows)} rows.") * (len(rows) > _MOST_ROWS)
    return f'<div class="table"><table>{body}</table></div>{cut}'


def figure(draw: Callable[..., object], title: str, caption: str) -> str:
    """The figure as an SVG image; as an image, nothing in it can act on the page."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "font.size": 9, "text.usetex": False}):
        canvas = Figure(figsize=(4.6, 3.3), layout="constrained")
        ax = canvas.subplots()
        draw(ax=ax)
        # Long legends and lists of node types get more room, at no cost to the axes.
        entries = len(ax.get_legend_handles_labels()[0])
        rows = len(ax.get_yticks()) if ax.get_yscale() == "linear" else 0
        canvas.set_figheight(max(3.3 + 0.09 * entries, 0.6 + 0.33 * rows))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text
            canvas.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    image = f'<img alt="{escape(f"{title}: {caption}")}" src="{source}">'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"


def figure_grid(figures: Iterable[str]) -> str:
    return f'<div class="panels">{"".join(figures)}</div>'


def document(title: str, sections: dict[str, str]) -> str:
    """A page that loads nothing from outside. `sections` has the markup under each heading."""
    links = "".join(f'<a href="#s{k}">{escape(name)}</a>' for k, name in enumerate(sections))
    body = "\n".join(
        f'<section id="s{k}">{element("h2", name)}\n{content}</section>'
        for k, (name, content) in enumerate(sections.items())
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{element("title", title)}<style>{_STYLE}</style></head>
<body>{element("h1", title)}<nav>{links}</nav>
{body}
</body></html>
"""
