"""An experiment's training, in a run folder, from its start or after a stop."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path

from agents.common import DivergedError
from agents.policies import Weights
from lora_env import InputError
from lora_env.files import preset_file
from lora_env.network import first_placeable_seed
from mmalora.algorithms.job import Callback, Storage, Trained
from mmalora.experiments.comparing import comparison_of, report_of
from mmalora.experiments.experiment import Experiment
from mmalora.experiments.testing import run_test
from mmalora.games import STATIC
from mmalora.games.game import VALIDATION_SEEDS, Scoring
from mmalora.games.static_problems import Group
from mmalora.methods.saved import MATCHING, SavedRun
from mmalora.runs.checkpoints import Checkpoint, write_checkpoint
from mmalora.runs.comparisons import Attention, LiveScores, StaticScores
from mmalora.runs.folder import RunFolder, new_run, open_run
from mmalora.runs.label import Label
from mmalora.runs.record import Record
from mmalora.system.blame import blamed_on
from mmalora.system.files import sole_writer, write_atomically
from mmalora.system.progress import progress_of_job, shared_progress
from mmalora.system.workers import in_parallel

_PROGRESS = ".progress"
_MOST_AGENTS_DRAWN = 1000  # in the report's picture of attention


@contextlib.contextmanager
def held_run(experiment: Experiment, folder: Path | None, exists: bool) -> Iterator[SavedRun]:
    """Begin an experiment's run folder, or open the one that `exists`, and hold it meanwhile."""
    tasks = experiment.task, *experiment.also_trained_on
    method = experiment.method
    if exists and folder:
        with sole_writer(folder):
            yield SavedRun(open_run(folder), method.trust_code, method, tasks)
        return
    # A static run keeps its one network, and a live one the presets that draw its networks.
    drawn = [
        task for task in tasks if isinstance(task.source, str) and experiment.game is not STATIC
    ]
    files = {
        f"presets/{task.preset}.toml": preset_file(task.preset, task.settings) for task in drawn
    }
    # One policy for all of a preset's networks is scored on those that no test has.
    resamples = method.job_options.get("resample") and isinstance(tasks[0].source, str)
    validation = bool(experiment.game is not STATIC or resamples)
    network_seed = experiment.seed + VALIDATION_SEEDS if resamples else experiment.seed
    network = tasks[0].network(first_placeable_seed(tasks[0].settings) if drawn else network_seed)
    record = Record(
        game=experiment.game.name,
        method=str(method.name),
        label=None if method.label.name == method.name else method.label.name,
        seed=experiment.seed,
        training=method.recorded,
        budget=method.budget,
        presets=[task.preset for task in drawn],
        mechanisms=list(map(str, tasks[0].mechanisms)),
        validation=validation,
    )
    with new_run(folder, network, record, files) as run:
        yield SavedRun(run, given=method, given_tasks=tasks)


def workers_that_fit(experiment: Experiment, workers: int) -> int:
    """Return how many of its jobs can train at once. Refuse it if not even one fits in memory."""
    game = experiment.game
    method = experiment.method
    assert method.algorithm is not None
    if experiment.task.maker and method.job_options.get("resample"):
        raise InputError(
            f"resample scatters devices anew, and cannot draw those of {experiment.task.maker}"
        )
    size = game.job_size([experiment.task, *experiment.also_trained_on])
    workers = 1 if method.job_options.get("resample") else workers
    return method.algorithm.workers_that_fit(game.name, method.options, size, workers)


def train_run(
    saved: SavedRun,
    workers: int = 1,
    progress: Callable[[float], None] = lambda done: None,
    callback: Callback | None = None,
) -> StaticScores | LiveScores:
    """Train all jobs of a run that the caller holds, each from its checkpoint, and score it."""
    run = saved.run
    problems = saved.problems
    if isinstance(problems[0], Group) and not run.checkpoint(MATCHING).exists():
        channels = Checkpoint({"channel": problems[0].assignment}, [], True)
        write_checkpoint(run.checkpoint(MATCHING), channels, saved.algorithm.recorded)
    for problem in problems:  # find damage now, not after the other jobs' work
        run.has_finished(problem.name)
    elsewhere = min(workers, len(problems)) > 1
    jobs = [
        functools.partial(_train_job, saved, k, elsewhere, callback) for k in range(len(problems))
    ]
    outcomes = {}
    try:
        with (
            shared_progress(run.folder / _PROGRESS, len(jobs), progress),
            contextlib.closing(in_parallel(jobs, workers)) as finished,
        ):
            for index, outcome in finished:
                outcomes[index] = outcome()
    except DivergedError as error:  # this is for good
        run.update(state="failed", error=str(error))
        raise
    saved.in_memory = {problem.name: outcomes[k][0] for k, problem in enumerate(problems)}
    comparison = _finish(saved, attention=outcomes[0][1])
    if elsewhere:
        saved.in_memory = {}
    return comparison


def _train_job(
    saved: SavedRun, index: int, elsewhere: bool, callback: Callback | None
) -> tuple[Trained, Attention | None]:
    """Train one job to its end. From a worker process, a group's policy returns as plain data."""
    run = saved.run
    method = saved.algorithm
    problem = saved.problems[index]
    assert method.algorithm is not None
    folder = run.folder.resolve()
    progress = progress_of_job(folder / _PROGRESS, index)
    checkpoint = run.checkpoint(problem.name).resolve()
    with blamed_on(method.label), method.running():
        trained = saved.trained(problem) if checkpoint.exists() else None
        if trained is None:
            storage = Storage(checkpoint, folder / "tensorboard" / problem.name, method.recorded)
            job = method.job(problem, storage, progress)
            job.callback = callback
            trained = job.conclude(method.algorithm.train(job))
        progress(1.0)
        saved.in_memory[problem.name] = trained
        shown = index == 0 and run.scenario.settings.quota <= _MOST_AGENTS_DRAWN
        attention = saved.attention(problem, saved.network_seed) if shown else None
        if elsewhere and isinstance(problem, Group):
            trained = trained._replace(policy=problem.frozen(trained.policy))
    return trained, attention


def _finish(saved: SavedRun, attention: Attention | None) -> StaticScores | LiveScores:
    """Score the run on its own tasks, and write its results and its report."""
    run: RunFolder = saved.run
    method = saved.method(Label(run.record.name))
    scoring = Scoring(validation=run.record.validation)
    experiments = [
        Experiment(saved.game, method, task, saved.seed, scoring) for task in saved.tasks
    ]
    comparison = comparison_of(experiments, [run_test(experiment) for experiment in experiments])
    report = report_of(comparison, attention, of_training=True)
    if not isinstance(comparison, LiveScores):
        run.finish(comparison, report)
        return comparison
    (trained,) = saved.in_memory.values()
    if isinstance(trained.policy, Weights):
        write_atomically(run.policy, trained.policy.to_bytes())
    write_atomically(run.report, report)
    run.update(state="finished", error=None, scores=comparison.scores("preset"))
    return comparison
