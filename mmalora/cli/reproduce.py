"""`mmalora reproduce`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from lora_env import InputError
from lora_env.errors import check_name, check_whole
from mmalora.cli.flags import CellFlags
from mmalora.cli.output import print_table, tell
from mmalora.cli.sweep import sweep
from mmalora.files import read_rows, write_atomically, write_rows
from mmalora.reproduction.experiments import EXPERIMENTS, tabulate, trials
from mmalora.rows import Row, distinct
from mmalora.runs.folder import refuse_run

RESULTS, CURVES = "reproduction.csv", "reproduction_curves.csv"


@dataclass
class Flags:
    """Run the paper's experiments, draw its figures, and judge its claims. It resumes."""

    only: Annotated[
        tuple[str, ...],
        tyro.conf.arg(help=f"Some of {', '.join(EXPERIMENTS)}.", help_behavior_hint=""),
    ] = EXPERIMENTS
    quick: bool = False
    """Small versions: a fifth of the devices, short training, 2 seeds. They prove nothing."""
    seeds: int | None = None
    """Layouts for each setting; 3 unless given."""
    from_results: Path | None = None
    """Run nothing: draw and judge from the CSV files in this folder."""
    out: Path | None = None
    """A folder for cells, results and figures; runs/reproduction, or -quick, unless given."""
    where: CellFlags = field(default_factory=CellFlags)


def run(flags: Flags) -> int:
    for name in flags.only:
        check_name("experiment", name, EXPERIMENTS)
    out = flags.out or Path("runs", "reproduction-quick" if flags.quick else "reproduction")
    refuse_run(out)
    if flags.from_results:
        try:
            rows, curves = (read_rows(flags.from_results / name) for name in (RESULTS, CURVES))
            _report(out, flags.only, rows, curves)
        except (KeyError, IndexError, ValueError, TypeError) as error:
            raise InputError(f"{flags.from_results} holds incomplete results: {error!r}") from None
        return 0
    seeds = (2 if flags.quick else 3) if flags.seeds is None else flags.seeds
    chosen = trials(flags.only, check_whole("seeds", seeds, 2), flags.quick)
    outcome = sweep([trial.cell for trial in chosen], out, flags.where)
    rows, curves = tabulate(chosen, outcome.results)
    write_rows(out / RESULTS, rows)
    write_rows(out / CURVES, curves)
    if outcome.failures:
        return 1
    _report(out, flags.only, rows, curves)
    return 0


def _report(out: Path, only: tuple[str, ...], rows: list[Row], curves: list[Row]) -> None:
    from mmalora.reports.page import figures, heading, markdown_table, page, picture, table
    from mmalora.reproduction.claims import claims_table
    from mmalora.reproduction.figures import figure_of

    claims = claims_table([row for row in rows if row["experiment"] in only], curves)
    parts = [table(claims, prose=True)]
    for name in ("layout", *distinct(rows, "experiment")):
        if name in only:
            figure = figure_of(name, rows, curves)
            write_atomically(out / f"{name}.png", picture(figure, "png"))
            parts += [heading(name), figures({f"Figure of the {name} experiment": figure})]
    write_atomically(out / "claims.md", markdown_table(claims))
    write_atomically(out / "report.html", page("MMALoRa: the paper's experiments", *parts))
    if claims[1:]:
        print_table(claims, prose=True)
    tell(f"report: {out / 'report.html'}")
