"""`benchmark`: methods x presets x seeds, with statistics."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lora_env import InputError, Scenario
from lora_env.errors import check_whole
from lora_env.network import preset_name
from mmalora.studies.cells import MethodCell
from mmalora.studies.marl_eval import marl_eval_layout
from mmalora.studies.runner import Findings, Where, sweep
from mmalora.studies.summary import leaderboards, summarise
from mmalora.system.files import write_atomically, write_json, write_rows
from mmalora.system.rows import Row
from mmalora.training.methods import find_method, warn_if_idle


@dataclass
class Grid:
    """`settings` change every preset, and `learning` every learner."""

    methods: Sequence[str]
    presets: Sequence[str]
    seeds: Sequence[int]
    settings: dict[str, Any]
    learning: dict[str, Any]

    def __post_init__(self) -> None:
        self.methods, self.presets = (
            list(dict.fromkeys(self.methods)),
            list(dict.fromkeys(map(preset_name, self.presets))),
        )
        self.seeds = [check_whole("seed", seed, 0) for seed in dict.fromkeys(self.seeds)]
        if not (self.methods and self.seeds and self.presets):
            raise InputError("--methods, --presets and --seeds each need at least one value")


def benchmark(grid: Grid, out: Path, where: Where) -> Findings:
    for preset in grid.presets:  # refuse now what no cell could lay out
        Scenario.preset(preset, grid.seeds[0], **grid.settings)
    methods = [find_method(name, grid.learning) for name in grid.methods]
    warn_if_idle(grid.learning, (method.training for method in methods))
    cells = [
        MethodCell.of(method, preset, seed, **grid.settings)
        for preset in grid.presets
        for method in methods
        for seed in grid.seeds
    ]
    outcome = sweep(cells, out, where)
    rows: list[Row] = []
    curves: list[Row] = []
    for cell, result in zip(cells, outcome.results, strict=True):
        if result is not None:
            which = {"preset": cell.preset, "method": cell.method.name, "seed": cell.seed}
            rows.append(which | {key: value for key, value in result.items() if key != "curve"})
            curves += [which | point for point in result["curve"]]
    if not rows:
        return Findings({}, None, failed=True)
    from mmalora.reports.benchmark import benchmark_report, leaderboard_text

    summary, failures = summarise(rows), outcome.failures
    boards = leaderboards(summary)
    for name, table in (("results", rows), ("summary", summary), ("curves", curves)):
        write_rows(out / f"{name}.csv", table)
    write_json(out / "marl_eval.json", marl_eval_layout(rows, curves, "share_of_bound"))
    write_atomically(out / "leaderboard.md", leaderboard_text(boards, failures))
    write_atomically(out / "report.html", benchmark_report(boards, summary, curves, failures))
    return Findings(boards, out / "report.html", bool(failures))
