"""A report as one HTML page that needs no other file. Users' text stays text."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from drivers.support.outputs import new_file

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .75rem } h2 { margin: 2rem 0 .25rem } p { margin: .25rem 0 .75rem }
img { max-width: 100% } table { border-collapse: collapse }
th, td { padding: .2rem 1.5rem .2rem 0; border-bottom: 1px solid #d8dee4; text-align: left }
td { overflow-wrap: anywhere; white-space: pre-wrap }
th { white-space: nowrap; vertical-align: top }
.numbers td, .numbers th { text-align: right; font-variant-numeric: tabular-nums }
.verdict { padding: .75rem 1rem; border-left: .4rem solid; border-radius: .25rem }
.good { border-color: #009E73; background: #e6f6f1 }
.usable { border-color: #E69F00; background: #fdf5e6 }
.poor { border-color: #D55E00; background: #fbefe6 }
"""


def page_html(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style></head><body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def write_page(path: str | Path, page: str, force: bool) -> None:
    with new_file(path, force) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def verdict_html(grade: str, text: str, cautions: Iterable[str] = ()) -> str:
    first = f'<p class="verdict {grade}"><b>Verdict: {grade}.</b> {escape(text)}</p>'
    return first + "".join(map(caution_html, cautions))


def caution_html(text: str) -> str:
    return f'<p class="verdict usable">{escape(text)}</p>'


def table_html(rows: Iterable[Sequence[str]], headings: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        rest = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[1:])
        return f"<tr><th>{escape(cells[0])}</th>{rest}</tr>"

    lines = [line(headings, "th")] if headings else []
    kind = ' class="numbers"' if headings else ""
    return f"<table{kind}>{''.join(lines + [line(row, 'td') for row in rows])}</table>"


def image_html(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=160, metadata={"Software": None})
    data = base64.b64encode(picture.getvalue()).decode()
    width = round(figure.get_figwidth() * 96)
    return f'<img alt="{description}" width="{width}" src="data:image/png;base64,{data}">'
