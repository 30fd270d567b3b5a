"""`mmalora benchmark`."""

from dataclasses import dataclass, field
from pathlib import Path

from agents.baselines import BASELINES
from lora_env import InputError, Scenario
from lora_env.errors import check_whole
from mmalora.benchmark.cells import MethodCell
from mmalora.benchmark.summary import leaderboards, marl_eval_layout, summarise
from mmalora.cli.flags import CellFlags, SettingFlags, TrainingFlags, given
from mmalora.cli.output import print_table, tell
from mmalora.cli.sweep import sweep
from mmalora.files import write_atomically, write_json, write_rows
from mmalora.methods import find_method
from mmalora.rows import Row


@dataclass
class Flags:
    """Compare methods over presets and seeds. Run again, it does only what is missing."""

    methods: tuple[str, ...] = (*BASELINES, "maac", "maac-difference")
    """Baselines; maac, with -difference, -selfish or -team, then -uniform; or module:function."""
    presets: tuple[str, ...] = ("paper", "dense", "crowded")
    """The networks. Settings given as flags change all of them."""
    seeds: tuple[int, ...] = (0, 1, 2, 3, 4)
    """Each seeds a layout, and every method on it."""
    out: Path = Path("runs/benchmark")
    """A folder for the cells, the tables and the report."""
    where: CellFlags = field(default_factory=CellFlags)
    settings: SettingFlags = field(default_factory=SettingFlags)
    training: TrainingFlags = field(default_factory=TrainingFlags)


def run(flags: Flags) -> int:
    cells = _cells(flags)
    outcome = sweep(cells, flags.out, flags.where)
    rows: list[Row] = []
    curves: list[Row] = []
    for cell, result in zip(cells, outcome.results, strict=True):
        if result is not None:
            which = {"preset": cell.preset, "method": cell.method.name, "seed": cell.seed}
            rows.append(which | {key: value for key, value in result.items() if key != "curve"})
            curves += [which | point for point in result["curve"]]
    if rows:
        _report(flags.out, rows, curves, outcome.failures)
    return 1 if outcome.failures else 0


def _cells(flags: Flags) -> list[MethodCell]:
    methods = [find_method(name, given(flags.training)) for name in dict.fromkeys(flags.methods)]
    seeds = [check_whole("seed", seed, 0) for seed in dict.fromkeys(flags.seeds)]
    if not (methods and seeds and flags.presets):
        raise InputError("--methods, --presets and --seeds each need at least one value")
    changes = given(flags.settings)
    for preset in flags.presets:
        Scenario.preset(preset, seeds[0], **changes)  # refuse now what no cell could lay out
    return [
        MethodCell.of(method, preset, seed, **changes)
        for preset in dict.fromkeys(flags.presets)
        for method in methods
        for seed in seeds
    ]


def _report(out: Path, rows: list[Row], curves: list[Row], failures: list[str]) -> None:
    from mmalora.reports.benchmark import EXPLANATION, benchmark_report
    from mmalora.reports.page import markdown_table

    summary = summarise(rows)
    boards = leaderboards(summary)
    for name, table in (("results", rows), ("summary", summary), ("curves", curves)):
        write_rows(out / f"{name}.csv", table)
    write_json(out / "marl_eval.json", marl_eval_layout(rows, curves))
    sections = [f"## {preset}\n\n{markdown_table(board)}" for preset, board in boards.items()]
    failed = [f"Failed: {failure}\n" for failure in failures]
    write_atomically(out / "leaderboard.md", "\n".join([f"{EXPLANATION}\n", *failed, *sections]))
    write_atomically(out / "report.html", benchmark_report(summary, curves, failures))
    for preset, board in boards.items():
        print_table(board, preset)
    tell(f"report: {out / 'report.html'}")
