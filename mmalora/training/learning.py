"""An algorithm with its options: the kind of method that is trained once for each seed."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from pydantic import BaseModel, ValidationError

from agents.policies import Needs, Policy, needs_of
from lora_env import InputError
from lora_env.envs import Reward, own_reward
from lora_env.errors import check_name, check_whole
from lora_env.network import explain
from lora_env.source import import_function
from mmalora.games.base import Evaluation, Game, Problem, Scoring, Trained
from mmalora.games.tasks import Task
from mmalora.runs.checkpoints import read_checkpoint
from mmalora.runs.folder import RECORD, Run
from mmalora.system.rows import Row
from mmalora.training.algorithms import ALGORITHMS, module_of
from mmalora.training.job import Arrays, Job, Storage
from mmalora.training.names import joined_name, split_name
from mmalora.training.own_code import blamed_on, code_digest, files_digest

BUDGET = 3_000_000  # agent-steps for a job, unless its algorithm counts updates
_WORKER_BYTES = 500_000_000  # Python, torch and the compiled kernels
_LENGTH = "updates"  # an option that stands in place of a budget


@dataclass(frozen=True)
class Learning:
    """An algorithm, ready to train.

    Attributes:
        name: The algorithm's, built in or `module:function`.
        label: The name with the options that were chosen; a leaderboard's row.
        options: All of the algorithm's own.
        job_options: Those that any algorithm has in this game, such as the reward's name.
        budget: Agent-steps for each job, if they were given.
    """

    name: str
    label: str
    train: Callable[[Job], Policy]
    load_policy: Callable[[Job, Arrays], Policy] | None
    options: dict[str, Any]
    job_options: dict[str, Any]
    reward: Reward
    budget: int | None
    source_digest: str = ""  # of a user's code
    reusable = True

    @property
    def many_tasks(self) -> bool:
        """Whether it can take turns among several tasks."""
        return self.name in ALGORITHMS and getattr(module_of(self.name), "MANY_TASKS", False)

    @property
    def recorded(self) -> dict[str, Any]:
        """Its options as a run's record holds them."""
        return self.options | self.job_options

    def identity(self) -> Row:
        """All that its results depend on, but for the project's code."""
        named = [Path(value) for value in self.options.values() if isinstance(value, str)]
        return {
            "algorithm": ALGORITHMS[self.name][0] if self.name in ALGORITHMS else self.name,
            "options": self.recorded,
            "budget": self.budget,
            "source": [self.source_digest, files_digest(named if self.source_digest else [])],
        }

    def workers_that_fit(self, game: Game, tasks: Sequence[Task], workers: int) -> int:
        """How many jobs can train at once. Refuses a training of which not even one can."""
        size, parts = game.job_size(tasks), {}
        if self.name in ALGORITHMS:
            module = module_of(self.name)
            parts = module.memory_bytes(module.OPTIONS[game.name](**self.options), size)
        needed, free = _WORKER_BYTES + sum(parts.values()), psutil.virtual_memory().available
        if parts and needed > free:
            raise InputError(
                f"training {size.agents} agents needs about {needed / 1e9:,.1f} GB of memory, and "
                f"{free / 1e9:.1f} GB is free; lower {max(parts, key=parts.__getitem__)}"
            )
        return max(int(min(workers, size.jobs, free // needed)), 1)

    def job(
        self,
        problem: Problem,
        storage: Storage | None = None,
        progress: Callable[[float], None] = lambda done: None,
    ) -> Job:
        counts_updates = self.name in ALGORITHMS and _LENGTH in self.options
        budget = self.budget or (sys.maxsize if counts_updates else BUDGET)
        return Job(problem, self.options, self.reward, budget, storage, progress)

    def load(self, problem: Problem, checkpoint: Path) -> Trained | None:
        """A finished job's policy; None if the algorithm kept no weights."""
        saved = read_checkpoint(checkpoint)
        if not (saved.finished and saved.arrays and self.load_policy):
            return None
        needs = needs_of(None, Needs(**saved.needs))
        if saved.observation not in (None, problem.observation_record(needs.observation)):
            raise InputError(
                f"{checkpoint} was made for another observation than this release gives"
            )
        try:
            return Trained(self.load_policy(self.job(problem), saved.arrays), needs, saved.curve)
        except (KeyError, RuntimeError) as error:
            raise InputError(f"{checkpoint} holds no policy of {self.name} ({error!r})") from None

    def solve(
        self,
        problem: Problem,
        test_seed: int,
        scoring: Scoring,
        storage: Storage | None = None,
        progress: Callable[[float], None] = lambda done: None,
    ) -> Any:
        """Train one job to its end, from its checkpoint if it has one, and test the policy."""
        trained = None
        if storage and storage.checkpoint.exists():
            trained = self.load(problem, storage.checkpoint)
        with blamed_on(self.label):
            if trained is None:
                job = self.job(problem, storage, progress)
                trained = job.conclude(self.train(job))
            progress(1.0)
            return problem.finish(trained, test_seed, scoring)

    def score(self, game: Game, task: Task, seed: int, scoring: Scoring) -> Evaluation:
        """A whole training in this process, with nothing saved."""
        self.workers_that_fit(game, [task], 1)
        problems = game.problems([task], seed, self.job_options, None)
        results = [self.solve(problem, seed, scoring) for problem in problems]
        return game.combine(problems, results, scoring)


def option_names(game: Game, name: str) -> set[str]:
    """The options of an algorithm that flags can set. A user's own has the game's alone."""
    if name not in ALGORITHMS:
        return set(game.job_options)
    module = module_of(name)
    own = module.OPTIONS[game.name].model_fields.keys() - set(getattr(module, "DERIVED", ()))
    return {*own, *game.job_options, *(["num_envs"] if "env_copies" in own else [])}


def find_algorithm(
    game: Game, text: str, flags: Mapping[str, Any] | None = None, budget: int | None = None
) -> Learning:
    """`text` is a name with any options. Those override the `flags` that the algorithm has."""
    name, written = split_name(text)
    if ":" not in name:
        check_name("algorithm", name, ALGORITHMS)
        for key in written:
            check_name(f"option of {name}:", key, option_names(game, name))
    fixed = ALGORITHMS[name][1] if name in ALGORITHMS else {}
    for key in written.keys() & fixed.keys():
        raise InputError(f"{name} is the variant with {key}={fixed[key]}; leave {key} out")
    flagged = {k: v for k, v in (flags or {}).items() if k in option_names(game, name) - set(fixed)}
    given = flagged | written
    if budget is not None and name in ALGORITHMS and _LENGTH in given:
        raise InputError(f"{name} is given both {_LENGTH} and a budget; each sets its length")
    options, plain = _options(game, name, given | fixed), _options(game, name, fixed)
    if budget is not None and name in ALGORITHMS:
        options.pop(_LENGTH, None)
    # The label leaves out what changes nothing, and a length that a flag has set for all alike.
    base = (
        _options(game, name, fixed | {"hyper": "paper"}) if given.get("hyper") == "paper" else plain
    )
    shown = {
        key: options.get(key, value)
        for key, value in given.items()
        if (key != _LENGTH or key in written)
        and (
            (key == "hyper" and value != plain.get(key)) or options.get(key, value) != base.get(key)
        )
    }
    return _learning(game, name, joined_name(name, shown), options, budget)


def algorithm_of(game: Game, run: Run) -> Learning:
    """With the options that the run began with."""
    options = _recorded_options(game, run)
    return _learning(game, run.record.method, label_of(game, run), options, run.record.budget)


def label_of(game: Game, run: Run) -> str:
    """The run's algorithm, with the options in which it differs from the defaults."""
    name = run.record.method
    if run.record.training is None:
        return name
    plain = _options(game, name, ALGORITHMS[name][1] if name in ALGORITHMS else {})
    options = _recorded_options(game, run)
    return joined_name(
        name, {key: value for key, value in options.items() if value != plain.get(key)}
    )


def _recorded_options(game: Game, run: Run) -> dict[str, Any]:
    name, options = run.record.method, dict(run.record.training or {})
    try:
        if ":" in name:
            return options
        check_name("algorithm", name, ALGORITHMS)
        unrecorded = getattr(module_of(name), "UNRECORDED", {}).get(game.name, {})
        options = _options(game, name, unrecorded | options)
    except InputError as error:
        raise InputError(f"{run.folder / RECORD} is damaged: {error}") from None
    return {key: value for key, value in options.items() if key != _LENGTH or not run.record.budget}


def _options(game: Game, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """All options of the job and the algorithm, checked, with defaults for those not `given`."""
    of_job = {key: given.get(key, values[0]) for key, values in game.job_options.items()}
    own = {key: value for key, value in given.items() if key not in of_job}
    if name not in ALGORITHMS:
        return own | of_job
    module = module_of(name)
    model: type[BaseModel] = module.OPTIONS[game.name]
    try:
        checked = model(**module.defaults(game.name, own) | own)
    except ValidationError as error:
        raise explain(error, model.model_fields) from None
    return checked.model_dump(exclude=set(getattr(module, "DERIVED", ()))) | of_job


def _learning(
    game: Game, name: str, label: str, options: dict[str, Any], budget: int | None
) -> Learning:
    of_job = {key: options.pop(key, values[0]) for key, values in game.job_options.items()}
    function, digest = own_reward(of_job["reward"], game.job_options["reward"]), ""
    for key in of_job.keys() - {"reward"}:
        check_name(key, of_job[key], game.job_options[key])
    if function:
        digest = code_digest(of_job["reward"], function)
    if name in ALGORITHMS:
        module, train = module_of(name), module_of(name).train
    else:
        train = import_function(name)
        module, digest = inspect.getmodule(train), digest + code_digest(name, train)  # type: ignore[assignment]
    budget = None if budget is None else check_whole("budget", budget, 1)
    load_policy, reward = getattr(module, "load_policy", None), function or of_job["reward"]
    return Learning(name, label, train, load_policy, options, of_job, reward, budget, digest)
