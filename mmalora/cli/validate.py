"""`mmalora validate`."""

from dataclasses import dataclass, field
from pathlib import Path

from lora_env.errors import check_whole
from mmalora.cli.flags import CellFlags
from mmalora.cli.output import print_table, tell
from mmalora.cli.sweep import sweep
from mmalora.files import write_atomically, write_rows
from mmalora.validation import accuracy_cells, accuracy_rows, accuracy_table

_CAPTION = "Mean absolute error of per-device PDR against the simulator, ± 95% over layouts"


@dataclass
class Flags:
    """Check both analytical models against the packet simulator."""

    out: Path = Path("runs/validation")
    """A folder for the table, the plot and the report. Finished cells in it are reused."""
    layouts: int = 5
    """Networks for each setting."""
    packets_per_device: int = 15_000
    """Length of each simulation. Fewer packets add noise to the error."""
    where: CellFlags = field(default_factory=CellFlags)


def run(flags: Flags) -> int:
    cells = accuracy_cells(
        check_whole("layouts", flags.layouts, 2),
        check_whole("packets_per_device", flags.packets_per_device, 1),
    )
    outcome = sweep(cells, flags.out, flags.where)
    if outcome.failures:
        return 1
    from mmalora.reports.accuracy import accuracy_figure
    from mmalora.reports.page import figures, page, paragraph, picture, table

    rows = accuracy_rows(cells, outcome.results)
    errors = accuracy_table(rows)
    write_rows(flags.out / "accuracy.csv", rows)
    write_atomically(flags.out / "accuracy.png", picture(accuracy_figure(rows), "png"))
    parts = paragraph(f"{_CAPTION}."), figures({_CAPTION: accuracy_figure(rows)}), table(errors)
    write_atomically(flags.out / "report.html", page("MMALoRa: accuracy of the models", *parts))
    print(_CAPTION)
    print_table(errors)
    tell(f"report: {flags.out / 'report.html'}")
    return 0
