"""`train` and `load`."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from agents.common import DivergedError
from lora_env import InputError, Settings
from lora_env.errors import check_whole, held_warnings, warn
from lora_env.files.scenario_file import PathLike, Say
from lora_env.live.mechanisms.host import mechanism_names
from lora_env.network.presets import preset_name
from lora_env.user_code import function_name, plain_value
from mmalora.algorithms.algorithm import Algorithm, folder_text, observations_in
from mmalora.algorithms.job import Callback, CallbackError
from mmalora.api.keywords import (
    NETWORK_KEYWORDS,
    OPTION_FIELDS,
    Functions,
    chosen_game,
    config_file,
    sorted_keywords,
)
from mmalora.console import command_line, progress_bar, tell
from mmalora.experiments.methods import Given, compatible, find_algorithm, parse_method
from mmalora.experiments.tasks import NAMING_KEYS, is_function, make_task, task_like
from mmalora.experiments.training import held, jobs_at_once, new_run, train_run
from mmalora.experiments.workers import worker_count
from mmalora.games.live import LIVE
from mmalora.games.static import STATIC
from mmalora.results.reading import RESULTS, read_results
from mmalora.results.results import Results
from mmalora.results.rows import Row
from mmalora.results.scores import Reach
from mmalora.runs.run import Run, located
from mmalora.storage import RECORD, new_folder

_OWN_KEYS = ("game", "algo", "budget", "mechanisms")

_WHOSE_HYPERPARAMETERS = {
    "paper": "hyperparameters: the paper's; give --hyper tuned for ours",
    "tuned": "hyperparameters: ours; give --hyper paper for the paper's",
}


def train(
    *,
    game: str | None = None,
    algo: Given | None = None,
    budget: int | None = None,
    mechanisms: Functions = None,
    out: PathLike | None = None,
    resume: PathLike | Run | None = None,
    trust_code: bool = False,
    workers: int | None = None,
    callback: Callback | None = None,
    config: PathLike | None = None,
    **keywords: Any,
) -> Run:
    """Train an algorithm, and write a run folder.

    Args:
        game: "static", which is the paper's game and the default, or "live".
        algo: A built-in algorithm such as maac, ippo or dqn, or your `module:function`. Options
            follow after commas, as in `ippo,hidden=32`. The default is maac in the static game. In
            the live game it is soft_q, or ippo where the devices decide.

            In Python it may be the function `train(job)` itself, or a pair such as
            `(mine, {"rate": 1})`.
        budget: The agent-steps for each job. By default a learner with a replay buffer makes its
            `updates`, and any other gets 3 million.
        mechanisms: In the live game, classes that change the world from round to round, as they
            are or as `module:Class`.
        out: The run folder; by default a new one under `runs`.
        resume: A run folder to go on with, or to start if it holds no run yet. Settings that are
            given with it must equal the run's own.

            If the run used your code, give that again under the same keywords, or `trust_code`.
        trust_code: Whether a saved folder may import and call the code that it names.
        workers: How many channel groups train at once; by default one for each core, unless the
            training is very small.
        callback: Is called with each point of a job's learning curve, as a dict. If it returns
            True, that job ends with the policy that it has. With it, all jobs run in this process.
        config: A TOML file with any of these keywords.
        **keywords: `preset`, `seed`, any setting, the site files with the keys that read them,
            and the algorithm's options, such as `reward`. With `init`, a finished run, the training
            starts from its weights. Its algorithm, options and task are then the defaults.

    Returns:
        The finished run. In the live game its scores are on validation networks.
    """
    keywords |= {"game": game, "algo": algo, "budget": budget, "mechanisms": mechanisms}
    network, options = sorted_keywords(
        keywords, NETWORK_KEYWORDS, wanted := (*OPTION_FIELDS, *_OWN_KEYS)
    )
    written, others = config_file(config, wanted, network | options, trust_code)
    options = others | options
    if not (callback is None or callable(callback)):
        raise InputError(f"callback is {callback!r:.60}; it must be a function of one dict")
    folder = resume.folder if isinstance(resume, Run) else resume or out
    if out and folder and Path(out).resolve() != Path(folder).resolve():
        raise InputError("--resume names the run's folder; leave out --out")
    notes: list[str] = []  # which are told once nothing can be refused any more
    if resuming := bool(resume and folder and Path(folder, RECORD).exists()):
        run = Run.open(Path(cast(str, folder)), trust_code)
        _check_same(run, network, written, options)
        if run.is_whole:
            tell(f"{folder} is already finished")
            return run
        if run.record.training is None:
            raise InputError(f"{folder} is a plan, not a training; run `mmalora plan` again")
        run.check_trusted(run.code)
    else:
        if resume and not (network or written or options) and any(Path(str(folder)).glob("[!.]*")):
            Run.open(Path(str(folder)))  # refuses a folder that holds something else
        run = _new_run(network, written, config, options, trust_code, notes.append)
    fitting = jobs_at_once(run, 1 if callback else worker_count(workers, _is_brief(run)))
    if not resuming:
        task = "+".join(run.record.presets) or run.scenario.name
        words = task, re.sub(r"[^\w.-]", "_", run.record.name), run.record.seed
        run.folder = Path(folder) if folder else new_folder(Path("runs"), *words)
    if hyper := run.algorithm.family == "maac" and run.options.get("hyper"):
        notes.append(_WHOSE_HYPERPARAMETERS[hyper])
    with held(run, resuming):
        try:
            tell("\n".join([*notes, f"run: {run.folder}"]))
            if (workers or 1) > len(run.problems) == 1:
                warn("--workers has no effect, since this training is one job")
            with progress_bar("training") as progress:
                train_run(run, fitting, progress, callback)
        except CallbackError as carrier:
            error = cast(Exception, carrier.__cause__)
        except (InputError, DivergedError):
            raise
        except BaseException as stop:
            trust = ["--trust-code"] if run.code else []
            stop.add_note(
                f"to go on: {command_line('mmalora', 'train', '--resume', run.folder, *trust)}"
            )
            raise
        else:
            if run.game is STATIC:
                Reach(run.scenario).warn_of_unreachable()
            return run
    raise error


def _is_brief(run: Run) -> bool:
    """Return whether a training is so small that starting workers would only slow it down."""
    settings = run.scenario.settings
    updates = run.options.get("updates", math.inf) * settings.groups
    return bool(run.algorithm.family and settings.devices <= 20 and updates <= 1000)


def _new_run(
    network: Row, written: Row, file: PathLike | None, options: Row, trust_code: bool, say: Say
) -> Run:
    config = written | network
    tasks = []
    inherited: Row = {}
    if init := "init" in options and Run.open(options["init"], trust_code).finished():
        options.setdefault("game", init.record.game)
        if "algo" not in options:
            custom = ":" in init.record.method
            options["algo"] = init.algorithm.train if custom else init.record.method
            inherited = dict(init.options)
            if "budget" in options:
                inherited.pop("updates", None)
        if not config.keys() & NAMING_KEYS:
            init.check_task_trusted()
            config.setdefault("seed", init.record.seed)
            tasks = [task_like(own, init, init.game, config) for own in init.tasks]
    mechanisms = options.pop("mechanisms", None)
    game = chosen_game(options.pop("game", None), network | {"mechanisms": mechanisms})
    seed = check_whole("seed", config.get("seed", 0), 0)
    if not tasks:
        tasks = [make_task(game, network, written, file, [seed], mechanisms, say).at(seed)]
    elif mechanisms is not None:
        tasks = [replace(task, mechanisms=mechanism_names(mechanisms)) for task in tasks]
    by_server = tasks[0].settings.decider == "server"
    usual = "maac" if game is STATIC else "soft_q" if by_server else "ippo"
    algo, budget = options.pop("algo", usual), options.pop("budget", None)
    method = find_algorithm(game, algo, options, budget)
    algorithm = cast(Algorithm, method.algorithm)
    if unknown := sorted(options.keys() - algorithm.option_names(game)):
        name = method.label.partition(",")[0]
        advice = "leave it out" if algorithm.family else f"write --algo {name},{unknown[0]}=VALUE"
        raise InputError(
            f"--{unknown[0].replace('_', '-')} is no option of {name} in the {game.name} game; "
            f"{advice}"
        )
    if game is LIVE and algorithm.family == "soft_q" and not (init or config.keys() & NAMING_KEYS):
        for preset in game.default_presets[1:]:  # they take turns with the first
            try:
                tasks.append(
                    make_task(game, config | {"preset": preset}, {}, mechanisms=mechanisms)
                )
            except InputError as error:
                warn(f"training leaves out preset {preset}: {error}")
    method = replace(method, tuned=inherited)
    compatible([method], tasks)
    return new_run(method, tasks if algorithm.family == "soft_q" else tasks[:1], seed, Path())


def _check_same(run: Run, network: Row, written: Row, options: Row) -> None:
    """Refuse a keyword that differs from the run's own. Code that is given is thereby named."""
    record = run.record
    config = written | network
    given = options | {key: config[key] for key in config.keys() & {"seed"}}
    if "algo" in given:
        method = parse_method(given["algo"])
        given |= method.options | {"algo": method.name}
    given |= {
        key: function_name(key, given[key])
        for key in ("reward", "matching")
        if is_function(given.get(key))
    }
    readers: Row = {
        "mechanisms": mechanism_names,
        "observation": observations_in,
        "init": folder_text,
    }
    given |= {key: readers[key](given[key]) for key in given.keys() & readers}
    own = {"resample": False} | run.options | {"algo": record.method}
    own |= {key: getattr(record, key) for key in ("game", "seed", "budget", "mechanisms")}
    if settings := {key: config[key] for key in config.keys() & Settings.model_fields}:
        with held_warnings():
            changed = vars(run.scenario.settings.replace(**settings))
        given |= {key: changed[key] for key in settings}
        own |= vars(run.scenario.settings)
    if isinstance(preset := config.get("preset"), str) and not is_function(preset):
        given["preset"], own["preset"] = preset_name(preset), run.scenario.name
    if "gateways_file" in config or ("preset" in config and "preset" not in given):
        with held_warnings():
            task = make_task(run.game, network, written, None, [record.seed])
        same = task.at(record.seed).network(record.seed)
        given["network"], own["network"] = same.identity(), run.scenario.identity()

    def plain(value: Any) -> Any:
        return json.loads(json.dumps(plain_value(value), default=str).replace(".py:", ":"))

    for key, value in given.items():
        if plain(value) != plain(own.get(key)):
            values = "" if key == "network" else f" ({own.get(key)!r:.60}, not {value!r:.60})"
            raise InputError(
                f"{run.folder} began with another {key}{values}; --resume keeps the run's own "
                f"settings"
            )


def load(folder: PathLike, *, trust_code: bool = False) -> Run | Results:
    """Open what `train`, `benchmark` or `Results.save` wrote, in this release or an earlier one.

    Args:
        folder: A run folder, or the folder of a benchmark. "pretrained/TASK" is the best learner
            of an open task, which ships with the package.
        trust_code: Whether playing the run may import and call the code that its folder names.

    Returns:
        The run, or the benchmark's results.
    """
    path = located(Path(folder))
    if (path / RECORD).exists():
        return Run.open(path, trust_code).finished()
    if not path.is_dir():
        raise InputError(f"{path} is no run and no benchmark: there is no such folder")
    if not (path / RESULTS).exists():
        raise InputError(
            f"{path} is no run and no benchmark: it has neither {RECORD} nor {RESULTS}"
        )
    return read_results(path)
