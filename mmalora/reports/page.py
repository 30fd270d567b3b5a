"""The pieces of a page. Every text is escaped here, and nothing is loaded from elsewhere."""

import base64
import io
import warnings
from collections.abc import Sequence
from html import escape
from importlib import resources

import matplotlib
from matplotlib.figure import Figure

Table = Sequence[Sequence[str]]  # the first row is the header
_WIDE_IN = 8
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


def table(rows: Table, *, prose: bool = False) -> str:
    """A column of sentences wraps, and is set to the left. With `prose`, all columns are."""
    wordy = {k for row in rows[1:] for k, cell in enumerate(row) if len(cell.split()) > _MOST_WORDS}
    looks = [' class="words"' * (column in wordy) for column in range(max(map(len, rows)))]
    lines = [
        "<tr>"
        + "".join(f"<{tag}{looks[k]}>{escape(cell)}</{tag}>" for k, cell in enumerate(row))
        + "</tr>"
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    ]
    return (
        f'<div class="scroll{" prose" * prose}"><table>\n' + "\n".join(lines) + "\n</table></div>"
    )


def device_table(rows: Table) -> str:
    """A table that can be sorted and filtered. Its first column is text, whatever it holds."""
    script = resources.files(__package__).joinpath("table.js").read_text(encoding="utf-8")
    return f'<div class="devices">\n{table(rows)}\n<script>\n{script}</script>\n</div>'


def markdown_table(rows: Table) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]]) + "\n"


def picture(figure: Figure, form: str) -> bytes:
    """As "png", or as "svg" with text left as text, so that the browser draws any script."""
    data = io.BytesIO()
    stamps = {"Date": None, "Creator": None} if form == "svg" else {"Software": None}
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mmalora"}),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(data, format=form, dpi=150 if form == "svg" else 110, metadata=stamps)
    return data.getvalue()


def figures(described: dict[str, Figure]) -> str:
    """Side by side where there is room. A wide one has a row of its own, and scrolls on a phone."""
    images = [
        f'<div class="scroll{" wide" * int(figure.get_figwidth() > _WIDE_IN)}">'
        f'<img alt="{escape(text)}" src="data:image/svg+xml;base64,'
        f'{base64.b64encode(picture(figure, "svg")).decode()}"></div>'
        for text, figure in described.items()
    ]
    return '<div class="figures">\n' + "\n".join(images) + "\n</div>"
