"""`train --game live`: from settings to a finished run folder, at once or after a stop."""

import functools
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import psutil
from pydantic import ValidationError

from agents.policies import Weights, layout_of
from agents.shared import Network
from lora_env import InputError
from lora_env.errors import check_whole
from lora_env.files import preset_file, read_config
from lora_env.network import explain
from mmalora.runs.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from mmalora.runs.folder import Record, Run, new_run
from mmalora.runs.results import LiveResult
from mmalora.system.files import sole_writer, write_atomically
from mmalora.system.progress import progress_bar, tell
from mmalora.system.rows import Row
from mmalora.training.live.curriculum import AGENTS_AT_ONCE, LiveTraining, lesson
from mmalora.training.live.play import NETWORKS, TEST_SEEDS, play
from mmalora.training.live.tasks import Task, training_tasks
from mmalora.training.resuming import resumable
from mmalora.training.settings import saved_settings

CURVE_POINTS = 20
CHECKPOINT_EVERY_S = 20.0
_BASE_BYTES = 700_000_000  # Python, torch and the compiled kernels


def train_live(
    config: dict[str, Any], learning: dict[str, Any], out: Path | None
) -> tuple[LiveResult, Path]:
    """`config` names the networks, and `learning` holds `LiveTraining`s."""
    try:
        training = LiveTraining(**learning)
    except ValidationError as error:
        raise explain(error, LiveTraining.model_fields) from None
    tasks = training_tasks(config)
    _check_memory(tasks, training)
    drawn = [task for task in tasks if isinstance(task.source, str)]
    record = Record(
        format_version=2,
        method="shared",
        seed=check_whole("seed", config.get("seed", 0), 0),
        training=training.model_dump(),
        presets=[task.name for task in drawn],
    )
    files = {f"presets/{task.name}.toml": preset_file(task.name, task.settings) for task in drawn}
    with new_run(out, tasks[0].example, record, files) as run:
        return _finish(run, tasks_of(run), training), run.report


def resume_live(run: Run) -> tuple[LiveResult, Path]:
    if run.record.state == "finished" and run.policy.exists():
        tell(f"{run.folder} is already finished")
        scores = run.record.scores.items()
        return LiveResult([{"preset": k, "method": "shared"} | v for k, v in scores]), run.report
    training, tasks = saved_settings(run, LiveTraining), tasks_of(run)
    _check_memory(tasks, training)
    with sole_writer(run.folder):
        return _finish(run, tasks, training), run.report


def tasks_of(run: Run) -> list[Task]:
    files = [run.folder / "presets" / f"{name}.toml" for name in run.record.presets]
    return [Task.of(read_config(path)) for path in files] or [
        Task(run.scenario, run.scenario.settings)
    ]


def _finish(run: Run, tasks: Sequence[Task], training: LiveTraining) -> LiveResult:
    with resumable(run):
        with progress_bar("training") as progress:
            network, curve = _learn(run, tasks, training, progress)
        from mmalora.reports.live import training_report

        write_atomically(run.policy, Weights(network, tasks[0].settings).to_bytes())
        rows = [
            {"preset": task.name, "method": "shared"} | _play(network, task, NETWORKS, TEST_SEEDS)
            for task in tasks
        ]
        result = LiveResult(rows, curve=curve)
        write_atomically(run.report, training_report(result))
        run.update(state="finished", error=None, scores=result.scores("preset"))
    return result


def _learn(
    run: Run, tasks: Sequence[Task], training: LiveTraining, progress: Callable[[float], None]
) -> tuple[Network, list[Row]]:
    """Train to the end, from the checkpoint if there is one, and save to it on the way."""
    path = run.folder / "checkpoints" / "shared.safetensors"
    saved = read_checkpoint(path) if path.exists() else None
    if saved and saved.finished:
        return Network.from_arrays(saved.arrays), saved.curve
    import torch

    from agents.shared import Learner
    from mmalora.runs.events import EventLog

    torch.set_num_threads(1)  # the result must not depend on the cores
    games = functools.partial(lesson, tasks, training)
    learner = Learner(games, layout_of(tasks[0].settings), training, run.record.seed)

    def point() -> Row:
        network, found = (
            learner.network,
            {"update": learner.updates, "env_steps": learner.agent_steps},
        )
        return found | {
            f"charts/score_{task.name}": _play(network, task, task.copies_of(AGENTS_AT_ONCE), 0)[
                "score"
            ]
            for task in tasks
        }

    if saved:
        learner.load_state(saved.arrays)
    curve = saved.curve if saved else [point()]
    log, saved_at = EventLog(run.folder / "tensorboard" / "shared", curve), time.monotonic()
    while learner.updates < training.updates:
        figures = learner.step()
        progress(learner.updates / training.updates)
        marks = [
            CURVE_POINTS * at // training.updates for at in (curve[-1]["update"], learner.updates)
        ]
        if marks[1] > marks[0]:
            curve.append(point() | figures)
            log.add(curve[-1])
        if time.monotonic() - saved_at > CHECKPOINT_EVERY_S:
            write_checkpoint(path, Checkpoint(learner.state(), curve, False), training)
            saved_at = time.monotonic()
    write_checkpoint(path, Checkpoint(learner.network.arrays(), curve, True), training)
    return learner.network, curve


def _play(network: Network, task: Task, networks: int, seed: int) -> Row:
    return play(
        task.batch(networks), seed, lambda _: Weights(network, task.settings).act(task.settings)
    )


def _check_memory(tasks: Sequence[Task], training: LiveTraining) -> None:
    for task in tasks:
        task.batch(NETWORKS)  # refuses a network that is too large
    layout = layout_of(tasks[0].settings)
    parts = training.memory_bytes(layout.features, len(layout.terms))
    needed, free = _BASE_BYTES + sum(parts.values()), psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"training needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is "
            f"free; lower {max(parts, key=parts.__getitem__)}"
        )
