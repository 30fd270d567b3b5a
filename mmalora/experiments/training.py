"""Trains a run in its folder, from the start or after a stop."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, cast

from agents.common import DivergedError
from agents.policies import Policy, Weights
from lora_env import InputError, upper_bound
from lora_env.custom_model import actions_of
from lora_env.errors import blamed_on
from lora_env.files.saving import preset_file
from lora_env.network.layout import first_placeable_seed
from mmalora.algorithms.algorithm import one_torch_thread
from mmalora.algorithms.checkpoints import (
    Checkpoint,
    checkpoint_path,
    read_checkpoint,
    write_checkpoint,
)
from mmalora.algorithms.job import Callback
from mmalora.algorithms.learners import jobs_that_fit
from mmalora.experiments.methods import Method
from mmalora.experiments.workers import in_parallel, progress_of_job, shared_progress
from mmalora.games.game import SPLITS, Attention, Task
from mmalora.games.live import LIVE
from mmalora.games.static import Group
from mmalora.results.rows import Row
from mmalora.results.scores import Reach, scores_in
from mmalora.runs.allocation_file import allocation_files
from mmalora.runs.record import Record, read_record
from mmalora.runs.run import MATCHING, NO_WEIGHTS, POLICY, REPORT, Run
from mmalora.storage import sole_writer

_PROGRESS = ".progress"
_MOST_AGENTS_DRAWN = 1000  # in the report's picture of attention


def new_run(method: Method, tasks: Sequence[Task], seed: int, folder: Path) -> Run:
    """Return the run of an algorithm on some tasks. Nothing is written yet."""
    task = tasks[0]
    options = method.options_on(task)
    # A static run keeps its one network, and a live one the presets that sample its networks.
    presets = [task.preset for task in tasks if isinstance(task.source, str) and task.game is LIVE]
    # One policy for all of a preset's networks is scored on some that no test has.
    resamples = "resample" in options and isinstance(task.source, str)
    network_seed = seed + SPLITS["validation"] if resamples else seed
    label = method.label.partition(",")[0]
    record = Record(
        game=cast(Any, task.game.name),
        method=method.name,
        label=None if label == method.name else label,
        seed=seed,
        training=options,
        budget=method.budget,
        presets=presets,
        mechanisms=list(task.mechanisms),
        validation=task.game is LIVE or resamples,
    )
    if presets:
        network_seed = first_placeable_seed(task.settings)
    run = Run(folder, record, task.network(network_seed))
    run.tasks = list(tasks)
    return run


@contextlib.contextmanager
def held(run: Run, resume: bool) -> Iterator[None]:
    """Begin a run's folder, or `resume` the one that exists, and hold it meanwhile."""
    if resume:
        with sole_writer(run.folder):
            saved = read_record(run.folder, False)[0]
            for name in ("state", "scores", "versions", "upper_bound"):
                setattr(run.record, name, getattr(saved, name))
            yield
        return
    files: dict[str, str | bytes] = {
        f"presets/{task.preset}.toml": preset_file(task.preset, task.settings)
        for task in run.tasks
        if task.preset in run.record.presets
    }
    with run.begun(files | _initial_files(run)):
        yield


def _initial_files(run: Run) -> dict[str, bytes]:
    """Return the checkpoints that it takes over from the run that is its `init`."""
    if "init" not in run.options:
        return {}
    if run.algorithm.family == "ucb":
        raise InputError("ucb keeps only its final actions, so it cannot start from another run")
    init = Run.open(run.options["init"]).finished()
    files = {}
    for path in sorted((init.folder / "checkpoints").glob("*.safetensors")):
        if path.stem != MATCHING:
            if read_checkpoint(path).arrays:
                files[f"init/{path.name}"] = path.read_bytes()
        elif run.one_network and init.scenario == run.scenario:  # each agent keeps its own actor
            files[f"checkpoints/{path.name}"] = path.read_bytes()
    if not any(name.startswith("init/") for name in files):
        raise InputError(f"{init.folder} has no weights to start from; {NO_WEIGHTS}")
    return files


def jobs_at_once(run: Run, workers: int) -> int:
    """Return how many of its jobs can train at once. Refuse a run of which not even one can."""
    sizes = max(run.game.job_size(task) for task in run.tasks)
    if "resample" in run.options and (maker := run.tasks[0].maker):
        raise InputError(f"resample places devices at random, and cannot sample those of {maker}")
    return min(workers, jobs_that_fit(run.options if run.algorithm.family else {}, *sizes))


def train_run(
    run: Run,
    workers: int = 1,
    progress: Callable[[float], None] = lambda done: None,
    callback: Callback | None = None,
) -> None:
    """Train all jobs of a run that the caller holds, each from its checkpoint, and score it."""
    problems = run.problems
    matching = checkpoint_path(run.folder, MATCHING)
    if run.one_network and not matching.exists():
        channels = {"channel": cast(Any, problems[0]).assignment}
        write_checkpoint(matching, Checkpoint(channels, [], True), run.options)
    for path in matching.parent.glob("*.safetensors"):  # find damage now, not after hours of work
        read_checkpoint(path)
    elsewhere = min(workers, len(problems)) > 1
    jobs = [
        functools.partial(_train_job, run, index, elsewhere, callback)
        for index in range(len(problems))
    ]
    outcomes = {}
    try:
        with (
            shared_progress(run.folder / _PROGRESS, len(jobs), progress),
            contextlib.closing(in_parallel(jobs, workers)) as finishing,
        ):
            for index, outcome in finishing:
                outcomes[index] = outcome()
    except DivergedError as error:  # this is for good
        run.write({}, state="failed", error=str(error))
        raise
    run.in_memory = {problem.name: outcomes[index][0] for index, problem in enumerate(problems)}
    _finish(run, outcomes[0][1])
    if elsewhere:
        run.in_memory = {}


def _train_job(
    run: Run, index: int, elsewhere: bool, callback: Callback | None
) -> tuple[Policy, Attention | None]:
    """Train one job to its end. From a worker process, a group's policy returns as its actions."""
    problem = run.problems[index]
    progress = progress_of_job(run.folder / _PROGRESS, index)
    with blamed_on(f"method {run.record.name}"), contextlib.ExitStack() as stack:
        if run.algorithm.family != "ucb":  # which needs no torch
            stack.enter_context(one_torch_thread())
        path = checkpoint_path(run.folder, problem.name)
        policy = run.policy_of_job(problem) if path.exists() else None
        if policy is None:
            inits = sorted((run.folder / "init").glob("*.safetensors"))
            own = [path for path in inits if path.stem == problem.name]
            init = (own or inits)[index % len(own or inits)] if inits else None
            job = run.job(
                problem,
                folder=run.folder.resolve(),
                init=init,
                progress=progress,
                callback=callback,
            )
            policy = job.conclude(run.algorithm.train(job))
        progress(1.0)
        run.in_memory[problem.name] = policy
        shown = index == 0 and run.scenario.settings.quota <= _MOST_AGENTS_DRAWN
        attention = run.attention_of(problem, run.test_seed) if shown else None
        if elsewhere and isinstance(problem, Group):
            actions = actions_of(run.scenario).nearest(problem.play(policy)[0].allocation())
            return lambda settings, seed: lambda observations: actions[None], attention
    return policy, attention


def _finish(run: Run, attention: Attention | None) -> None:
    """Score the run on its own tasks, and write its results and its report."""
    from mmalora.results.run_report import attention_section, live_report, static_report

    name = run.record.name
    policy = run.policy
    rows: list[Row] = []
    with blamed_on(f"method {name}"), run.running():
        for task in run.tasks:
            row: Row = {"preset": task.preset, "task": task.label, "method": name}
            row["split"] = run.record.validation
            rows.append(row | run.game.score(policy, task, run.test_seed, run.scoring))
    more = [attention_section(attention)] if attention else []
    files: dict[str, str | bytes] = {}
    if run.game is LIVE:
        if isinstance(policy, Weights):
            files[POLICY] = policy.to_bytes()
        files[REPORT] = live_report(rows, [], *more, curve=run.curve)
    else:
        files |= allocation_files(run.scenario, rows[0]["devices_table"])
        files[REPORT] = static_report([rows[0] | {"curve": run.curve}], Reach(run.scenario), *more)
        run.record.upper_bound = upper_bound(run.scenario)
    scores = {row["preset" if run.game is LIVE else "method"]: scores_in(row) for row in rows}
    run.write(files, state="finished", error=None, scores=scores)
