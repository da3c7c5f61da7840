"""HTML from text. Every function here escapes the text that it is given."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from html import escape

import matplotlib
from matplotlib.figure import Figure

_MOST_ROWS = 500
_NUMBER_LETTERS = 34
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1040px; margin: 0 auto; padding: 1em 1.5em 4em }
h1 { margin: 0.2em 0; font-size: 1.6em }
h1, li, figcaption { overflow-wrap: anywhere }
#s0 h2 { margin: 0.6em 0 0.2em }
h2 { border-bottom: 1px solid #ccd3dc; margin-top: 1.8em }
h3 { font-size: 1em; margin-bottom: 0.3em }
h3::first-letter { text-transform: uppercase }
p { margin: 0.4em 0 }
nav a { color: #1f5fa8; margin-right: 1.2em; white-space: nowrap; display: inline-block }
li { margin: 0.3em 0 }
figure { margin: 0.6em 0 1.2em; break-inside: avoid; overflow-x: auto }
figcaption { font-size: 0.85em; color: #4a5563 }
img { width: 100%; min-width: 600px; display: block }
.findings { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(300px, 100%), 1fr));
            gap: 0 1.6em; padding: 0; margin: 0; list-style: none; line-height: 1.3 }
.findings li { display: grid; grid-template-rows: subgrid; grid-row: span 2 }
.findings figure { margin: 0 0 0.4em }
.findings img { min-width: 0; max-width: 420px }
.table { overflow: auto; max-height: 30em; width: fit-content; max-width: 100% }
table { border-collapse: collapse; font-size: 0.9em; font-variant-numeric: tabular-nums }
th, td { padding: 0.15em 0.6em; text-align: left; vertical-align: top }
td { overflow-wrap: break-word; max-width: 50em }
.number { white-space: nowrap }
th { position: sticky; top: 0; background: #e8edf3 }
tr:nth-child(even) { background: #f5f7fa }
pre { background: #f5f7fa; padding: 0.8em; overflow: auto; max-height: 30em }
@media print { .table, pre { max-height: none } nav { display: none } }
"""


def element(tag: str, text: object) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"


def _cell(text: str) -> str:
    """Only a cell with words is broken into lines, so that a number stays with its interval."""
    is_number = len(text) <= _NUMBER_LETTERS and not re.search("[a-z]{4}", text)
    return f'<td class="number">{escape(text)}</td>' if is_number else element("td", text)


def table(header: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    lines = ["".join(element("th", name) for name in header)]
    lines += ["".join(_cell(str(cell)) for cell in row) for row in rows[:_MOST_ROWS]]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    cut = element("p", f"The first {_MOST_ROWS} of {len(rows)} rows.") * (len(rows) > _MOST_ROWS)
    return f'<div class="table"><table>{body}</table></div>{cut}'


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(element('li', item) for item in items)}</ul>"


def image(figure: Figure, description: str, caption: str = "") -> str:
    """The figure as an SVG image; as an image, nothing in it can act on the page."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    below = element("figcaption", caption) if caption else ""
    return f'<figure><img alt="{escape(description)}" src="{source}">{below}</figure>'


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
