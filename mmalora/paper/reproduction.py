"""`reproduce`: the paper's experiments, their figures, and the verdict on each claim."""

from collections.abc import Sequence
from pathlib import Path

from lora_env import InputError
from lora_env.errors import check_name, check_whole
from lora_env.files.scenario_file import PathLike
from mmalora.experiments.runner import Runner
from mmalora.paper.claims import claims_table
from mmalora.paper.sweeps import EXPERIMENTS, experiment_rows, paper_experiments
from mmalora.paper.validation import PAPER_EXPERIMENTS, Findings, accuracy_checks, accuracy_rows
from mmalora.results.page import heading, html_table, markdown_table, page
from mmalora.results.rows import Row, distinct, read_rows, rows_text
from mmalora.runs.run import REPORT
from mmalora.storage import Output, output_folder

ROWS_FILE = "reproduction.csv"
CURVES_FILE = "reproduction_curves.csv"
_FILES = (ROWS_FILE, CURVES_FILE, "claims.md", REPORT, *(f"{name}.png" for name in EXPERIMENTS))


def reproduce(
    *,
    only: Sequence[str] = EXPERIMENTS,
    quick: bool = False,
    seeds: int | None = None,
    from_results: PathLike | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Findings:
    """Run the paper's experiments, plot its figures, and judge its claims. It resumes.

    Args:
        only: The experiments to run.
        quick: Small versions, with a fifth of the devices and short trainings. They prove nothing.
        seeds: The number of layouts for each setting; by default 3, or 2 if quick.
        from_results: Run nothing, but plot and judge from the CSV files in this folder.
        out: The folder for the results; by default runs/reproduction, or runs/reproduction-quick.
        workers: Processes on this machine; by default one for each core.
        cluster: The address of a Dask scheduler, to run the experiments there.
    """
    for name in (only := list(dict.fromkeys(only))):
        check_name("experiment", name, EXPERIMENTS)
    seeds = check_whole("seeds", (2 if quick else 3) if seeds is None else seeds, 2, 1000)
    if from_results:
        rows, curves = (read_rows(Path(from_results, name)) for name in (ROWS_FILE, CURVES_FILE))
    folder = Path(out or ("runs/reproduction-quick" if quick else "runs/reproduction"))
    with output_folder(folder, _FILES) as output:
        failed = False
        if not from_results:
            runner = Runner(folder, workers, cluster)
            checks = accuracy_checks(max(seeds, 2 if quick else 10), 2000 if quick else 30_000)
            errors = accuracy_rows(
                [c for c in checks if "accuracy" in only and c.experiment in PAPER_EXPERIMENTS],
                runner,
            )
            rows = [
                row | {"experiment": "accuracy", "setting": f"{row['experiment']}={row['setting']}"}
                for row in errors or ()
            ]
            curves = []
            chosen = paper_experiments(only, seeds, quick)
            outcomes = runner.run([experiment for _, experiment in chosen], "experiments")
            for pair, outcome in zip(chosen, outcomes, strict=True):
                if not outcome.error:
                    row, curve = experiment_rows(*pair, outcome)
                    rows.append(row)
                    curves += curve
            failed = errors is None or any(outcome.error for outcome in outcomes)
        output.replace({ROWS_FILE: rows_text(rows), CURVES_FILE: rows_text(curves)})
        try:
            return ({}, None) if failed else _report(output, only, rows, curves)
        except (KeyError, IndexError, ValueError, TypeError) as error:
            raise InputError(
                f"{from_results or folder} holds incomplete results: {error!r}"
            ) from None


def _report(output: Output, only: Sequence[str], rows: list[Row], curves: list[Row]) -> Findings:
    from mmalora.paper.figures import figure_of
    from mmalora.results.charts import drawing, picture, svg_images

    claims = claims_table([row for row in rows if row["experiment"] in only], curves)
    parts = [html_table(claims, prose=True)]
    for name in ("layout", *distinct(rows, "experiment")):
        if name in only:
            with drawing():
                figure = figure_of(name, rows, curves)
                output.add({f"{name}.png": picture(figure, "png")})
                parts += [heading(name), svg_images({f"Figure of the {name} experiment": figure})]
    output.add(
        {
            "claims.md": markdown_table(claims),
            REPORT: page("MMALoRa: the paper's experiments", *parts),
        }
    )
    return {"": claims} if claims[1:] else {}, output.path / REPORT
