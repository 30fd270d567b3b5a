"""`train`: from settings to a finished run folder, at once or after a stop."""

from pathlib import Path
from typing import Any

from lora_env import InputError, evaluate
from mmalora.reports.wording import warn_of_reach
from mmalora.runs.folder import Record, Run, new_run, open_run
from mmalora.runs.networks import static_network
from mmalora.runs.results import Assessment, LiveResult, Result, reach_of
from mmalora.runs.scores import scores_of
from mmalora.system.files import sole_writer
from mmalora.system.progress import progress_bar, tell
from mmalora.system.workers import worker_count
from mmalora.training.live.train import resume_live
from mmalora.training.resuming import resumable
from mmalora.training.saved_stages import checkpoints_whole, train_run
from mmalora.training.settings import Training, saved_settings, training_settings, workers_that_fit


def train(
    config: dict[str, Any], learning: dict[str, Any], out: Path | None, workers: int | None
) -> tuple[Assessment, Path]:
    """`config` names the network, and `learning` holds `Training`s. Returns scores and report."""
    about: list[str] = []
    training, scenario = training_settings(**learning), static_network(config, about.append)
    workers = workers_that_fit(scenario.settings, training, worker_count(workers))
    record = Record(method="maac", seed=config.get("seed", 0), training=training.model_dump())
    with new_run(out, scenario, record) as run:
        tell("\n".join(about))
        return _finish(run, training, workers), run.report


def resume(
    folder: Path, workers: int | None, game: str | None = None
) -> tuple[Assessment | LiveResult, Path]:
    workers, run = worker_count(workers), open_run(folder)
    if game and run.live != (game == "live"):
        raise InputError(f"{folder} is no run of the {game} game; leave out --game")
    if run.live:
        return resume_live(run)
    planned = run.record.training is None
    if run.record.state == "finished" and (planned or checkpoints_whole(run)):
        tell(f"{folder} is already finished")
        return Assessment(reach_of(run.scenario), run.record.scores), run.report
    if planned:
        raise InputError(f"{folder} is a plan, not a training; run `mmalora plan` again")
    training = saved_settings(run, Training)
    workers = workers_that_fit(run.scenario.settings, training, workers)
    with sole_writer(folder):
        return _finish(run, training, workers), run.report


def _finish(run: Run, training: Training, workers: int) -> Result:
    with resumable(run):
        reach = reach_of(run.scenario)
        warn_of_reach(reach)
        with progress_bar("training") as progress:
            solution = train_run(run, training, workers, progress)
        from mmalora.reports.run import run_report

        metrics = evaluate(run.scenario, solution.allocation)
        result = Result(reach, {"maac": scores_of(run.scenario, metrics)}, solution, metrics)
        run.finish(result, run_report(result))
    return result
