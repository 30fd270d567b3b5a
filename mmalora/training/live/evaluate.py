"""`evaluate --game live`: policies, and perhaps a run, on the same networks."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lora_env import InputError
from lora_env.envs import live_settings
from lora_env.errors import check_whole
from mmalora.runs.folder import open_run, refuse_run
from mmalora.runs.results import LiveResult
from mmalora.system.files import write_atomically, write_json
from mmalora.system.progress import progress_bar
from mmalora.system.rows import Row
from mmalora.training.live.players import find_player, player_of_run
from mmalora.training.live.tasks import Task
from mmalora.training.live.train import tasks_of
from mmalora.training.own_methods import blamed_on


def evaluate_players(
    run: Path | None, config: dict[str, Any], names: Sequence[str], networks: int, out: Path | None
) -> LiveResult:
    """A run is scored on its first task, unless `config` names a network."""
    if out:
        refuse_run(out)
    seed, networks = (
        check_whole("seed", config.get("seed", 0), 0),
        check_whole("networks", networks, 1),
    )
    with contextlib.redirect_stdout(sys.stderr):  # a user's method may print
        players = [player_of_run(run, "shared")] if run else []
        players += [find_player(name) for name in dict.fromkeys(names)]
        if not players:
            raise InputError("there is nothing to score; give a run, or --methods")
        task = _task(run, config)
        for player in players:
            if player.weights:
                with blamed_on(player.name):
                    player.weights.check_fits(task.settings)
        prepared: dict[str | None, Row] = {}
        rows: list[Row] = []
        with progress_bar("scoring") as progress:
            for player in players:
                if player.needs and player.needs not in prepared and (out or player.needs_first):
                    prepared[player.needs] = player.prepare(task)
                found = player.prepared(prepared.get(player.needs)).score(task, seed, networks)
                rows.append({"preset": task.name, "method": player.name, "seed": seed} | found)
                progress(len(rows) / len(players))
    margins = [
        {"preset": task.name, "method": name} | row
        for name, preparation in prepared.items()
        for row in preparation["tried"]
    ]
    result = LiveResult(rows, margins)
    if out:
        from mmalora.reports.live import evaluation_report

        write_json(out / "scores.json", result.document())
        write_atomically(out / "report.html", evaluation_report(result))
    return result


def _task(run: Path | None, config: dict[str, Any]) -> Task:
    if run is None or config.keys() & {"preset", "gateways_file", "devices_file"}:
        return Task.of(config)
    first, changes = tasks_of(open_run(run))[0], {k: v for k, v in config.items() if k != "seed"}
    return Task(first.source, live_settings(first.example, **changes))
