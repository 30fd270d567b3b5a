"""An algorithm as one record, the same for a built-in one and for a user's."""

import contextlib
import json
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, ValidationError

from agents.common.checkpoint import Arrays
from agents.policies import Policy
from lora_env import InputError
from lora_env.arrays import Float32Array, check_number
from lora_env.errors import check_name, explain
from lora_env.live.observation import further_observations
from lora_env.matching import RULES
from lora_env.user_code import function_name, plain_value
from mmalora.algorithms.job import Job
from mmalora.games.game import Game, Task
from mmalora.games.live import LIVE
from mmalora.results.rows import Row, without_none
from mmalora.storage import RECORD

BUDGET = 3_000_000  # agent-steps for a job, unless its algorithm counts updates
CODE_OPTIONS = ("reward", "matching", "observation")  # those that may be a user's functions
_THREADS_LOCK = threading.Lock()
_EARLIER_THREADS: list[int] = []  # torch's number of threads, as each running algorithm found it


@dataclass(frozen=True)
class Algorithm:
    """What trains a policy. A user's algorithm has only the first two fields.

    Attributes:
        train: Takes a job, and returns the policy.
        load_policy: Makes the policy again from the weights that the job kept.
        family: The name that a built-in algorithm shares with its variants.
        configs: For each game that it plays, the class of its hyperparameters.
        defaults: Gives the options whose defaults depend on the task or on the other options.
        fixed: The options that this variant stands for.
        attention: Gives the attention [env, head, agent, other] of kept weights, or None.
    """

    train: Callable[[Job], Policy]
    load_policy: Callable[[Job, Arrays], Policy] | None = None
    family: str = ""
    configs: Mapping[str, type[BaseModel]] = field(default_factory=dict)
    defaults: Callable[[Task, Row], Row] = lambda task, given: {}
    fixed: Row = field(default_factory=dict)
    attention: Callable[[Job, Arrays, Float32Array], Float32Array | None] | None = None

    def option_names(self, game: Game) -> set[str]:
        """Return the options that flags can set. A user's algorithm has only the game's."""
        names = {*game.job_options}
        if self.family:
            names |= self.configs[game.name].model_fields.keys() - {"iterations"}
        return names | {"observation"} if self.family and game is LIVE else names

    def resolved(self, task: Task, given: Row, budget: int | None) -> Row:
        """Return all options on a task, checked, with defaults for those that are not `given`."""
        game = task.game
        given = given | self.fixed | ({"reward": task.reward} if task.reward else {})
        options = game.job_options | self.defaults(task, given) | given
        of_job = {key: _checked(key, options.pop(key), game) for key in game.job_options}
        if self.family:
            if (observation := options.pop("observation", None)) is not None:
                of_job["observation"] = observations_in(observation)
            config = self.configs[game.name]
            derived = {"iterations", "updates"} if budget else {"iterations"}
            try:
                options = config(**options).model_dump(exclude=derived, exclude_none=True)
            except ValidationError as error:
                raise explain(error, config.model_fields) from None
        try:
            options = json.loads(json.dumps(options, default=lambda value: value.tolist()))
        except (AttributeError, TypeError) as error:
            raise InputError(
                f"options are kept in {RECORD}, so they must be plain: {error}"
            ) from None
        return dict(options) | without_none(of_job)

    def steps(self, options: Row, budget: int | None) -> int | None:
        """Return the budget of each job, or None if the algorithm counts its updates instead."""
        return budget or (None if self.family and "updates" in options else BUDGET)


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Keep torch to one thread meanwhile, so that no result depends on the number of cores."""
    import torch

    with _THREADS_LOCK:
        _EARLIER_THREADS.append(torch.get_num_threads())
        torch.set_num_threads(1)
    try:
        yield
    finally:
        with _THREADS_LOCK:
            threads = _EARLIER_THREADS.pop()
            if not _EARLIER_THREADS:
                torch.set_num_threads(threads)


def observations_in(option: Any) -> tuple[str, ...]:
    """Return the checked names in the option `observation`: a string, a function or a list."""
    return further_observations(option.split("+") if type(option) is str else option or ())


def folder_text(run: object) -> str:
    """Return the option `init` as a string, given a run or its folder."""
    return str(getattr(run, "folder", run))


def _checked(key: str, value: Any, game: Game) -> Any:
    """Return the value of an option that all algorithms have, or None if it is not in use."""
    value = plain_value(value)
    if key in CODE_OPTIONS:
        if callable(value) or ":" in str(value):
            return function_name(key, value)
        check_name(key, value, game.rewards if key == "reward" else RULES)
    elif key == "resample":
        if not isinstance(value, bool | None):
            raise InputError(f"resample is {value!r}; it must be true or false")
        return value or None
    elif value is not None:
        return folder_text(value) if key == "init" else check_number(key, value)
    return value
