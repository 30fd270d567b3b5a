"""`train`."""

import dataclasses
from pathlib import Path
from typing import Any

from agents.common import DivergedError
from lora_env import InputError
from lora_env.envs import mechanism_names
from lora_env.errors import check_whole
from lora_env.network import caution
from lora_env.source import function_name
from mmalora.algorithms.job import Callback
from mmalora.algorithms.observing import observations_in
from mmalora.api.keywords import (
    LEARNING_KEYS,
    NAMING_KEYS,
    NETWORK_KEYS,
    Network,
    PathLike,
    chosen_game,
    refuse_other_game,
    sorted_keywords,
)
from mmalora.api.run import Run
from mmalora.experiments.experiment import Experiment
from mmalora.experiments.training import held_run, train_run, workers_that_fit
from mmalora.games import LIVE
from mmalora.games.game import Say
from mmalora.games.tasks import Task
from mmalora.methods.finding import compatible
from mmalora.methods.names import Given, parse_method
from mmalora.methods.options import find_algorithm, for_task, option_names
from mmalora.methods.saved import SavedRun
from mmalora.reports.wording import warn_of_reach
from mmalora.runs.comparisons import StaticScores
from mmalora.runs.folder import open_run
from mmalora.system.progress import command_line, progress_bar, tell
from mmalora.system.rows import Row
from mmalora.system.workers import worker_count


def train(
    *,
    game: str | None = None,
    algo: Given | None = None,
    budget: int | None = None,
    mechanisms: Any = None,
    out: PathLike | None = None,
    resume: PathLike | Run | None = None,
    trust_code: bool = False,
    workers: int | None = None,
    callback: Callback | None = None,
    config: PathLike | None = None,
    **keywords: Any,
) -> Run:
    """Train an algorithm, and write a run folder, as `mmalora train` does.

    Args:
        game: "static", which is the default, or "live".
        algo: A built-in algorithm's name, `module:function`, or the function `train(job)` itself.
            Options follow a name after commas, or a dict is paired with it: `(mine, {"rate": 1})`.
            Unless given, MAAC in the static game and soft Q in the live one, or IPPO where the
            devices decide.
        budget: The agent-steps for each job.
        mechanisms: In the live game, classes that change the world from round to round, as they
            are or as `module:Class`.
        out: The run folder; a new one under `runs` unless given.
        resume: A stopped run to go on with, under the settings that it began with. If it ran
            code of your own, give that again under the same keywords, or give `trust_code`.
        trust_code: Whether a resumed run, or a `config` in a saved folder, may import and call the
            code that it names.
        workers: How many channel groups train at once; one for each core unless given.
        callback: Is called with each point of a job's learning curve, as a dict. If it returns
            True, that job ends with the policy that it has. With it, all jobs run in this process.
        config: A TOML file with any of these keywords.
        **keywords: `preset`, `seed`, any setting, the site files with the keys that read them,
            and the algorithm's options, such as `reward`, which may be a function.

    Returns:
        The finished run. In the live game its scores are on validation networks.
    """
    keywords |= {"game": game, "algo": algo, "budget": budget, "mechanisms": mechanisms}
    wanted = (*LEARNING_KEYS, "game", "algo", "budget", "mechanisms")
    given, options = sorted_keywords(keywords, NETWORK_KEYS, wanted)
    network = Network.read(config, given, wanted, options, trust_code)
    options = network.others | options
    if not (callback is None or callable(callback)):
        raise InputError(f"callback is {callback!r:.60}; it must be a function of one dict")
    notes: list[str] = []  # which are told once nothing can be refused any more
    if resume is None:
        folder = None if out is None else Path(out)
        experiment = _new_experiment(network, options, notes.append)
    else:
        folder = resume.folder if isinstance(resume, Run) else Path(resume)
        stopped = _stopped_run(folder, network.config | options | {"out": out}, trust_code)
        if stopped.is_whole:
            tell(f"{folder} is already finished")
            return Run(stopped)
        experiment = _stopped_experiment(stopped)
    tasks = [experiment.task, *experiment.also_trained_on]
    fitting = workers_that_fit(experiment, 1 if callback else worker_count(workers))

    with held_run(experiment, folder, exists=resume is not None) as saved:
        if (workers or 1) > 1 and experiment.game.job_size(tasks).jobs == 1:
            caution("--workers has no effect, since this training is one job")
        try:
            tell("\n".join([*notes, f"run: {saved.run.folder}"]))
            with progress_bar("training") as progress:
                comparison = train_run(saved, fitting, progress, callback)
        except (InputError, DivergedError):
            raise
        except BaseException as stop:
            trust = ["--trust-code"] if experiment.has_own_code else []
            command = command_line("mmalora", "train", "--resume", saved.run.folder, *trust)
            stop.add_note(f"to go on: {command}")
            raise
    if isinstance(comparison, StaticScores):
        warn_of_reach(comparison.reach)
    return Run(saved, comparison)


def _new_experiment(network: Network, options: Row, say: Say) -> Experiment:
    game = chosen_game(options.pop("game", None))
    mechanisms = options.pop("mechanisms", None)
    refuse_other_game(game, network.keywords | {"mechanisms": mechanisms})
    seed = check_whole("seed", network.config.get("seed", 0), 0)
    task = network.task(game, say, mechanisms)
    algo = options.pop(
        "algo", game.default_algorithm if task.settings.decider == "server" else "ippo"
    )
    budget = options.pop("budget", None)
    method = find_algorithm(game, algo, options, budget)
    assert method.algorithm is not None
    for key in sorted(options.keys() - option_names(game, method.algorithm)):
        name = method.label.name
        advice = "leave it out" if method.algorithm.built_in else f"write --algo {name},{key}=VALUE"
        flag = f"--{key.replace('_', '-')}"
        raise InputError(f"{flag} is no option of {name} in the {game.name} game; {advice}")
    further = []
    if game is LIVE and method.algorithm.many_tasks and not network.config.keys() & NAMING_KEYS:
        further = [other.with_mechanisms(mechanisms) for other in _further_tasks(network.config)]
    compatible([method], [task, *further], usual=False)
    method = for_task(game, method, task)
    return Experiment(game, method, task, seed, also_trained_on=tuple(further))


def _stopped_run(folder: Path, given: Row, trust_code: bool) -> SavedRun:
    """A resumed run takes nothing but its own game and its own code, which is thereby named."""
    game = given.pop("game", None)
    code = {key: _code_in(key, value) for key, value in given.items() if value is not None}
    for key in code:
        if not code[key]:
            raise InputError(f"--resume keeps the run's own settings; leave out {key}")
    run = open_run(folder)
    if game not in (None, run.game):
        raise InputError(f"{folder} is no run of the {game} game; leave out --game")
    for key, names in code.items():
        if not {*names} <= {name.replace(".py:", ":") for name in run.record.code}:
            raise InputError(f"{folder} did not begin with this {key}; leave it out")
    return SavedRun(run, trust_code)


def _code_in(key: str, value: Any) -> list[str]:
    """Return the names of the user's functions in a keyword's value."""
    names: tuple[str, ...] = ()
    if key == "algo":
        names = (parse_method(value).name,)
    elif key == "mechanisms":
        names = mechanism_names(value)
    elif key == "observation":
        names = observations_in(value)
    elif key in ("reward", "matching") and (callable(value) or ":" in str(value)):
        names = (function_name(key, value),)
    return [name.replace(".py:", ":") for name in names if ":" in name]


def _stopped_experiment(stopped: SavedRun) -> Experiment:
    record = stopped.run.record
    if record.training is None:
        raise InputError(
            f"{stopped.run.folder} is a plan, not a training; run `mmalora plan` again"
        )
    stopped.check_trusted(record.code)
    task, *further = stopped.tasks
    method = dataclasses.replace(stopped.algorithm, trust_code=stopped.trust_code)
    return Experiment(stopped.game, method, task, record.seed, also_trained_on=tuple(further))


def _further_tasks(config: Row) -> list[Task]:
    """Return the live game's other default presets, which take turns with the first."""
    tasks = []
    for preset in LIVE.default_presets[1:]:
        try:
            tasks.append(LIVE.task(config | {"preset": preset}, None, list(config), tell))
        except InputError as error:
            caution(f"training leaves out preset {preset}: {error}")
    return tasks
