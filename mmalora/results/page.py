"""The pieces of a page. Every text is escaped here, and nothing is loaded from elsewhere."""

import base64
import re
from collections.abc import Mapping
from html import escape
from importlib import resources

from mmalora.results.tables import Table

_MOST_WORDS = 4  # of a cell that is kept on one line


def page(title: str, *parts: str) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>',
            f"<style>\n{style}</style>\n</head>\n<body>\n<h1>{escape(title)}</h1>",
            *parts,
            "</body>\n</html>\n",
        ]
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, *, warning: bool = False) -> str:
    return ('<p class="warning">' if warning else "<p>") + f"{escape(text)}</p>"


def html_table(rows: Table, *, prose: bool = False) -> str:
    """Return a table. A column of sentences wraps and aligns left; with `prose`, all do."""
    wordy = {k for row in rows[1:] for k, cell in enumerate(row) if len(cell.split()) > _MOST_WORDS}
    looks = [' class="words"' if column in wordy else "" for column in range(max(map(len, rows)))]
    lines = [
        "<tr>"
        + "".join(f"<{tag}{looks[k]}>{escape(cell)}</{tag}>" for k, cell in enumerate(row))
        + "</tr>"
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    ]
    return (
        f'<div class="scroll{" prose" if prose else ""}"><table>\n'
        + "\n".join(lines)
        + "\n</table></div>"
    )


def device_table(rows: Table) -> str:
    """A table that can be sorted and filtered. Its first column is text, whatever it holds."""
    script = resources.files(__package__).joinpath("table.js").read_text(encoding="utf-8")
    return f'<div class="devices">\n{html_table(rows)}\n<script>\n{script}</script>\n</div>'


def markdown_table(rows: Table) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]]) + "\n"


def markdown_text(text: str) -> str:
    """Return Markdown that shows the text as it is, on one line."""
    plain = escape(" ".join(text.split()), quote=False)
    # An underscore within a word, a lone star, and brackets that start no link are harmless.
    return re.sub(
        r"[\\`~$]|(?<![^\W_])_|_(?![^\W_])|(?<! )\*|\*(?=\S)|(?<=\])[(\[:]", r"\\\g<0>", plain
    )


def images(described: Mapping[str, bytes]) -> str:
    """Return HTML that shows SVG figures in a grid. A wide figure takes a whole row."""
    parts = []
    for text, svg in described.items():
        size = re.search(rb'width="([\d.]+)pt"', svg)
        width_in = float(size[1]) / 72 if size else 0
        kind = " wide" if width_in > 6.5 else " column" if width_in < 4 else ""
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        parts.append(f'<div class="scroll{kind}"><img alt="{escape(text)}" src="{source}"></div>')
    return '<div class="figures">\n' + "\n".join(parts) + "\n</div>"
