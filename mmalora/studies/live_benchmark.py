"""`benchmark --game live`: first tune and train on training seeds, then play the test seeds."""

from dataclasses import dataclass
from pathlib import Path

from lora_env.errors import check_whole
from mmalora.runs.results import LiveResult
from mmalora.studies.benchmark import Grid
from mmalora.studies.marl_eval import marl_eval_layout
from mmalora.studies.runner import Findings, Where, sweep
from mmalora.studies.summary import LIVE, leaderboards, summarise
from mmalora.system.files import write_atomically, write_json, write_rows
from mmalora.system.rows import Row
from mmalora.training.live.players import Player, find_player
from mmalora.training.live.tasks import Task
from mmalora.training.methods import warn_if_idle


@dataclass(frozen=True)
class PreparingCell:
    method: Player
    task: Task

    @property
    def label(self) -> str:
        return f"preparing {self.method.needs} on {self.task.name}"

    def identity(self) -> Row:
        about = self.method.maac.model_dump() if self.method.maac else self.method.needs
        return {"preparing": about, "settings": self.task.settings.model_dump()}

    def run(self) -> Row:
        return self.method.prepare(self.task)


@dataclass(frozen=True)
class PlayingCell:
    method: Player
    task: Task
    seed: int
    networks: int

    @property
    def label(self) -> str:
        return f"{self.method.name} on {self.task.name}, seed {self.seed}"

    def identity(self) -> Row:
        settings = self.task.settings.model_dump()
        return self.method.identity() | {"live": [self.seed, self.networks], "settings": settings}

    def run(self) -> Row:
        return self.method.score(self.task, self.seed, self.networks)


def live_benchmark(grid: Grid, networks: int, out: Path, where: Where) -> Findings:
    networks = check_whole("networks", networks, 1)
    tasks = [Task.of({"preset": preset} | grid.settings) for preset in grid.presets]
    players = [find_player(name, grid.learning) for name in grid.methods]
    warn_if_idle(grid.learning, (player.maac for player in players))
    first = {(t.name, p.needs): PreparingCell(p, t) for t in tasks for p in players if p.needs}
    prepared: dict[tuple[str, str | None], Row] = {}
    failures: list[str] = []
    if first:
        outcome = sweep(list(first.values()), out, where, "preparations")
        prepared = {key: found for key, found in zip(first, outcome.results, strict=True) if found}
        failures += outcome.failures
    cells = [
        PlayingCell(player.prepared(prepared.get((task.name, player.needs))), task, seed, networks)
        for task in tasks
        for player in players
        if (task.name, player.needs) in prepared or not player.needs_first
        for seed in grid.seeds
    ]
    outcome = sweep(cells, out, where)
    rows = [
        {"preset": cell.task.name, "method": cell.method.name, "seed": cell.seed} | result
        for cell, result in zip(cells, outcome.results, strict=True)
        if result is not None
    ]
    if not rows:
        return Findings({}, None, failed=True)
    margins = [
        {"preset": preset, "method": method} | row
        for (preset, method), preparation in prepared.items()
        for row in preparation["tried"]
    ]
    return _write(LiveResult(rows, margins), failures + outcome.failures, out)


def _write(result: LiveResult, failures: list[str], out: Path) -> Findings:
    from mmalora.reports.benchmark import leaderboard_text
    from mmalora.reports.live import EXPLANATION, live_benchmark_report

    summary = summarise(result.rows, LIVE)
    boards = leaderboards(summary, LIVE)
    for name, rows in (("results", result.rows), ("summary", summary), ("margins", result.margins)):
        write_rows(
            out / f"{name}.csv", [{k: v for k, v in r.items() if k != "trace"} for r in rows]
        )
    write_json(out / "marl_eval.json", marl_eval_layout(result.rows, [], LIVE.headline))
    write_atomically(out / "leaderboard.md", leaderboard_text(boards, failures, EXPLANATION))
    write_atomically(out / "report.html", live_benchmark_report(result, boards, summary, failures))
    return Findings(boards, out / "report.html", bool(failures))
