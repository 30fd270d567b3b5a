"""`mmalora train`."""

import os
import shlex
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from agents.maac import DivergedError
from lora_env import InputError, evaluate, upper_bound
from lora_env.network.scenario_file import build_scenario
from mmalora.cli.flags import NetworkFlags, TrainingFlags, given
from mmalora.cli.output import print_scores, progress_bar, tell, warn_of_reach
from mmalora.files import sole_writer, write_atomically
from mmalora.runs.allocation_files import write_allocation
from mmalora.runs.folder import Run, new_run, open_run
from mmalora.runs.session import checkpoints_whole, train_run
from mmalora.scores import scores_of
from mmalora.training import Training, training_settings, workers_that_fit
from mmalora.workers import worker_count


@dataclass
class Flags:
    """Match channels, train MAAC on every channel group, and write a run folder."""

    out: Path | None = None
    """The run folder; a new one under runs/ unless given."""
    resume: Path | None = None
    """Go on with this run, under the settings that it began with."""
    workers: int | None = None
    """Groups that train at once; one for each core unless given. The result is the same."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)
    training: TrainingFlags = field(default_factory=TrainingFlags)


def run(flags: Flags) -> int:
    workers = worker_count(flags.workers)
    done = _resume(flags.resume, flags, workers) if flags.resume else _begin(flags, workers)
    print_scores(done.scenario, done.record.scores, flags.json)
    tell(f"report: {done.folder / 'report.html'}")
    return 0


def _begin(flags: Flags, workers: int) -> Run:
    config, training = flags.network.values(), training_settings(**given(flags.training))
    scenario = build_scenario(config)
    workers = workers_that_fit(scenario.settings, training, workers)
    with new_run(flags.out, scenario, config.get("seed", 0), training) as begun:
        _finish(begun, training, workers)
    return begun


def _resume(folder: Path, flags: Flags, workers: int) -> Run:
    others = [*flags.network.values(), *given(flags.training), *(["out"] if flags.out else [])]
    if others:
        raise InputError(f"--resume keeps the run's own settings; leave out {others[0]}")
    stopped = open_run(folder)
    training = stopped.record.training
    if stopped.record.state == "finished" and (training is None or checkpoints_whole(stopped)):
        tell(f"{folder} is already finished")
        return stopped
    if training is None:
        raise InputError(f"{folder} is a plan, not a training; run `mmalora plan` again")
    workers = workers_that_fit(stopped.scenario.settings, training, workers)
    with sole_writer(folder):
        _finish(stopped, training, workers)
    return stopped


def _finish(current: Run, training: Training, workers: int) -> None:
    scenario = current.scenario
    try:
        tell(f"run: {current.folder}")
        warn_of_reach(scenario)
        with progress_bar("training") as progress:
            solution = train_run(current, training, workers, progress)
        from mmalora.reports.run import run_report

        metrics = evaluate(scenario, solution.allocation)
        scores = {"maac": scores_of(scenario, metrics)}
        write_allocation(current.folder, scenario, solution.allocation, metrics)
        write_atomically(current.folder / "report.html", run_report(scenario, scores, solution))
        current.update(
            state="finished", error=None, upper_bound=upper_bound(scenario), scores=scores
        )
    except DivergedError as error:
        current.update(state="failed", error=str(error))
        raise
    except InputError:
        raise
    except BaseException as stop:
        quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
        stop.add_note(f"to go on: {quote(['mmalora', 'train', '--resume', str(current.folder)])}")
        raise
