"""Writes a benchmark's folder: its tables, its statistics, its figures and its report."""

from collections.abc import Mapping

import msgspec

from lora_env.files.scenario_file import FORMAT_VERSION
from mmalora.results.latex import latex_tables
from mmalora.results.leaderboard import Leaderboard
from mmalora.results.marl_eval import marl_eval_layout
from mmalora.results.page import (
    heading,
    html_table,
    images,
    markdown_table,
    markdown_text,
    page,
    paragraph,
)
from mmalora.results.reading import ABOUT, About
from mmalora.results.results import Results
from mmalora.results.rows import distinct, rows_text, select
from mmalora.results.tables import EXPLANATIONS, Table, file_stems, notes_on_marks
from mmalora.storage import Output, json_text
from mmalora.version import __version__

_TABLES = (
    "results",
    "curves",
    "allocations",
    "margins",
    "failures",
    "summary",
    "improvement",
    "profile",
)
FILES = (
    *(f"{stem}.csv" for stem in _TABLES),
    ABOUT,
    "marl_eval.json",
    "leaderboard.md",
    "report.html",
)
_STATISTICS = (
    "IQM is the interquartile mean of the score over seeds; the other columns are means. Its 95% "
    "interval needs five seeds, and the table says what it covers. An interval over test networks "
    "alone says nothing of how another training would do. A method that failed on any seed is not "
    "ranked. Brackets give a budget or conditions in which a method differs from the others. "
    "Across tasks, the IQM takes all runs of all tasks together (Agarwal et al., 2021). Every "
    "score is a share of what its task's networks allow, so none is rescaled."
)
_IMPROVEMENT = (
    "Each entry is the probability that a run of the row's method scores above a run of the "
    "column's on the same task (Agarwal et al., 2021); 0.5 means no difference."
)


def write_results(results: Results, output: Output, figures: bool) -> None:
    """Write the tables first, and then the figures and the report."""
    board = Leaderboard(results)
    rows = results.rows
    failures = [row for row in results.records if "error" in row]
    tables = rows, results.curves, results.allocations, results.margins, failures
    tables_of = zip(
        _TABLES, (*tables, board.summary, board.improvements, board.profiles), strict=True
    )
    lists = results.run_here, results.asked, results.swept, results.metrics
    about = About(FORMAT_VERSION, __version__, results.game, *lists, len(rows))
    output.replace(
        {f"{stem}.csv": rows_text(table) for stem, table in tables_of}
        | {
            ABOUT: json_text(msgspec.to_builtins(about)),
            "marl_eval.json": json_text(marl_eval_layout(board)),
            "leaderboard.md": _markdown(board),
        }
    )
    files: dict[str, str | bytes] = {
        f"tables/{name}": text for name, text in latex_tables(board).items()
    }
    pictures: dict[str | None, dict[str, bytes]] = {}
    if figures:
        from mmalora.results.charts import drawing, picture
        from mmalora.results.figures import benchmark_figures

        with drawing():
            made = list(benchmark_figures(board))
            stems = file_stems(name for name, *_ in made)
            for name, caption, task, figure in made:
                files[f"figures/{stems[name]}.svg"] = svg = picture(figure, "svg")
                files[f"figures/{stems[name]}.pdf"] = picture(figure, "pdf")
                pictures.setdefault(task, {})[caption] = svg
    output.add(files | {"report.html": _report(board, pictures)})


def _markdown(board: Leaderboard) -> str:
    """Return the leaderboards as Markdown, in which every name stays text."""

    def section(title: str, table: Table) -> str:
        return f"{markdown_text(title)}\n\n" + markdown_table(
            [list(map(markdown_text, row)) for row in table]
        )

    tables = {task: board.task_table(task) for task in board.boards}
    notes = (
        EXPLANATIONS[board.results.game],
        _STATISTICS,
        *board.notes(),
        *notes_on_marks(*tables.values()),
    )
    parts = [f"{markdown_text(text)}\n" for text in notes]
    parts += [f"## {section(task, table)}" for task, table in tables.items()]
    if tasks := distinct(board.improvements, "task"):
        parts.append(f"## Probability of improvement\n\n{_IMPROVEMENT}\n")
        parts += [f"### {section(task, _odds(board, task))}" for task in tasks]
    return "\n".join(parts)


def _report(board: Leaderboard, pictures: Mapping[str | None, Mapping[str, bytes]]) -> str:
    """Return the page. The user's methods come first, then all across tasks, then each task."""
    parts = [paragraph(text, warning=True) for text in board.notes()]
    if 0 < len(board.results.run_here) < len(board.short):
        parts += [heading("Your methods"), html_table(_places(board))]
    overview = board.overview()
    notes = EXPLANATIONS[board.results.game], _STATISTICS, *notes_on_marks(overview)
    parts += [heading(f"Each method's {board.columns[board.headline][0]}"), html_table(overview)]
    parts += [*map(paragraph, notes), images(pictures.get(None, {}))]
    for task in sorted(
        board.boards, key=lambda task: task not in (*board.tasks, *board.aggregates)
    ):
        parts += [heading(task), html_table(board.task_table(task)), images(pictures.get(task, {}))]
        if len(board.boards[task]) > 1:
            odds = paragraph(_IMPROVEMENT) + html_table(_odds(board, task))
            parts.append(f"<details><summary>Probability of improvement</summary>{odds}</details>")
    return page("MMALoRa benchmark", *parts)


def _odds(board: Leaderboard, task: str) -> Table:
    """Return the probabilities of improvement on a task, in the order of its leaderboard."""
    rows = select(board.improvements, task=task)
    odds = {(row["method"], row["rival"]): f"{row['probability']:.2f}" for row in rows}
    names = distinct(select(board.summary, task=task, failed=None), "method")
    lines = [
        [f"{place}. {name}", *(odds.get((name, rival), "") for rival in names)]
        for place, name in enumerate(names, 1)
    ]
    return [["method", *map(str, range(1, len(names) + 1))], *lines]


def _places(board: Leaderboard) -> Table:
    """Return where each of the user's methods stands, beside the best rival that is no oracle."""
    mine = board.results.run_here
    lines = [["method", "task", "IQM", "place", "best other", "its IQM"]]
    for task in board.boards:
        ranked = select(board.summary, task=task, failed=None)
        rivals = [r for r in ranked if r["method"] not in mine and r.get("scope") != "reference"]
        best = [board.name(rivals[0]["method"], task), board.iqm(rivals[0])] if rivals else ["", ""]
        lines += [
            [
                board.name(row["method"], task),
                task,
                board.iqm(row),
                f"{place} of {len(ranked)}",
                *best,
            ]
            for place, row in enumerate(ranked, 1)
            if row["method"] in mine
        ]
    return lines
