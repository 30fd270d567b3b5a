"""A benchmark's tables as LaTeX. Each is a `tabular` that needs no package."""

import math
import re
import unicodedata

from mmalora.results.leaderboard import Leaderboard
from mmalora.results.rows import select
from mmalora.results.tables import Table, cells, file_stems, headings, notes_on_marks

_SIGNS = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # at the start of a row, these two would be read as options of its line break
    "*": "{*}",
    "\0": "{}",  # between two hyphens, which would become a dash
    "±": r"$\pm$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "–": "--",
}
_SUPERSCRIPTS = {" *": "$^*$", " ~": r"$^\dagger$"}
_ALL_IQM = "IQM over seeds, with its 95% interval from five seeds on."
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def latex_text(text: str) -> str:
    """Return LaTeX that prints the text. A sign that its basic fonts lack shows as U+XXXX."""
    plain = re.sub("-(?=-)", "-\0", unicodedata.normalize("NFC", " ".join(text.split())))
    return "".join(map(_sign, plain))


def _sign(sign: str) -> str:
    if sign in _SIGNS or (sign.isascii() and sign.isprintable()):
        return _SIGNS.get(sign, sign)
    if sign in _GREEK:
        name = unicodedata.name(sign).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if sign.isupper() else name}$"
    letter, *accents = list(unicodedata.normalize("NFD", sign))
    if letter.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"U+{ord(sign):04X}"


def latex_table(table: Table, statistic: str) -> str:
    """Return a `tabular`. The best score is bold, and its last lines explain it and its marks."""
    header, *rows = ([_with_superscripts(cell) for cell in row] for row in table)
    for place in range(1, len(header) if statistic == _ALL_IQM else 2):
        scores = [re.match(r"-?[\d.]*", line[place]) for line in table[1:]]
        numbers = [float(score[0]) if score and score[0] else -math.inf for score in scores]
        for row, number in zip(rows, numbers, strict=True):
            if number == max(numbers) > -math.inf:
                row[place] = rf"\textbf{{{row[place]}}}"
    notes = [
        latex_text(statistic),
        *(_SUPERSCRIPTS[f" {note[0]}"] + latex_text(note[1:]) for note in notes_on_marks(table)),
    ]
    footer = [rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize {note}}} \\" for note in notes]
    header_line, *lines = (" & ".join(row) + r" \\" for row in (header, *rows))
    begin = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    return "\n".join(
        [begin, r"\hline", header_line, r"\hline", *lines, r"\hline", *footer, r"\end{tabular}", ""]
    )


def _with_superscripts(cell: str) -> str:
    mark = _SUPERSCRIPTS.get(cell[-2:])
    return _with_superscripts(cell[:-2]) + mark if mark else latex_text(cell)


def latex_tables(board: Leaderboard) -> dict[str, str]:
    """Return the table of all tasks' scores, and each task's own, by the name of its file."""
    files = {"scores.tex": latex_table(board.overview(), _ALL_IQM)}
    for task, stem in file_stems(board.boards).items():
        rows = select(board.summary, task=task)
        (_, (headline, _)), *rest = board.columns.items()
        shown = {key: c for key, c in rest if any(f"{key}_mean" in row for row in rows)}
        lines = [
            [board.name(row["method"], task), board.iqm(row), *cells(row, shown, "_mean")]
            for row in rows
        ]
        table = [["method", headline, *headings(shown)], *lines]
        files[f"task_{stem}.tex"] = latex_table(table, f"First column: {_ALL_IQM} Others: means.")
    return files
