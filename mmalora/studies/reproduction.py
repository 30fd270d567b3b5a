"""`reproduce`: the paper's experiments, their figures, and the verdict on each claim."""

from collections.abc import Sequence
from pathlib import Path

from lora_env import InputError
from lora_env.errors import check_name, check_whole
from mmalora.runs.folder import refuse_run
from mmalora.studies.claims import claims_table
from mmalora.studies.experiments import EXPERIMENTS, accuracy_cases, tabulate, trials
from mmalora.studies.runner import Findings, Where, sweep
from mmalora.studies.validation import accuracy_summary
from mmalora.system.files import read_rows, write_atomically, write_rows
from mmalora.system.rows import Row, distinct

RESULTS, CURVES = "reproduction.csv", "reproduction_curves.csv"


def reproduce(
    only: Sequence[str], seeds: int | None, quick: bool, out: Path, where: Where
) -> Findings:
    _check(only, out)
    seeds = (2 if quick else 3) if seeds is None else seeds
    chosen = trials(only, check_whole("seeds", seeds, 2), quick)
    outcome = sweep([trial.cell for trial in chosen], out, where)
    rows, curves = tabulate(chosen, outcome.results)
    write_rows(out / RESULTS, rows)
    write_rows(out / CURVES, curves)
    return Findings({}, None, failed=True) if outcome.failures else _report(out, only, rows, curves)


def redraw(only: Sequence[str], results: Path, out: Path) -> Findings:
    """Run nothing: draw and judge from the CSV files in `results`."""
    _check(only, out)
    try:
        return _report(out, only, read_rows(results / RESULTS), read_rows(results / CURVES))
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise InputError(f"{results} holds incomplete results: {error!r}") from None


def _check(only: Sequence[str], out: Path) -> None:
    for name in only:
        check_name("experiment", name, EXPERIMENTS)
    refuse_run(out)


def _report(out: Path, only: Sequence[str], rows: list[Row], curves: list[Row]) -> Findings:
    from mmalora.reports.page import markdown_table, picture
    from mmalora.reports.reproduction import figure_of, reproduction_report

    claims = claims_table([row for row in rows if row["experiment"] in only], curves)
    accuracy = accuracy_summary(accuracy_cases(rows))
    names = [name for name in ("layout", *distinct(rows, "experiment")) if name in only]
    drawn = {name: figure_of(name, rows, curves, accuracy) for name in names}
    for name, figure in drawn.items():
        write_atomically(out / f"{name}.png", picture(figure, "png"))
    write_atomically(out / "claims.md", markdown_table(claims))
    write_atomically(out / "report.html", reproduction_report(claims, drawn))
    return Findings({"": claims} if claims[1:] else {}, out / "report.html")
