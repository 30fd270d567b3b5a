"""Methods by name: the baselines, MAAC's variants, and a user's own `module:function`."""

import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.baselines import BASELINES
from lora_env import Allocation, InputError, Scenario
from lora_env.envs import REWARDS
from lora_env.errors import check_name
from lora_env.network import check_allowed
from mmalora.runs.results import Solution
from mmalora.training.settings import Training, training_settings, workers_that_fit
from mmalora.training.stages import learn

# "maac", then "-<reward>" unless it is the paper's, then "-uniform" for uniform attention.
LEARNERS: dict[str, dict[str, str]] = {
    "maac" + f"-{reward}" * (reward != "paper") + "-uniform" * (attention == "uniform"): (
        {"reward": reward} if reward != "paper" else {}
    )
    | ({"attention": attention} if attention == "uniform" else {})
    for attention in ("learned", "uniform")
    for reward in REWARDS
}


@dataclass(frozen=True)
class Method:
    """A learner has `training`, a user's method has `function`, and a baseline only its name."""

    name: str
    training: Training | None = None
    function: Callable[[Scenario, int], Allocation] | None = None
    source_digest: str = ""

    def solve(self, scenario: Scenario, seed: int) -> Solution:
        if self.training is not None:
            workers_that_fit(scenario.settings, self.training, 1)
            return learn(scenario, self.training, seed)
        if self.function is None:
            return Solution(BASELINES[self.name](scenario, seed))
        try:
            allocation = self.function(scenario, seed)
            check_allowed(scenario.settings, allocation)
        except InputError as error:
            raise InputError(f"method {self.name} is refused: {error}") from None
        except (Exception, SystemExit) as error:
            raise InputError(f"method {self.name} failed: {_describe(error)}") from error
        return Solution(allocation)


def find_method(name: str, training: Mapping[str, Any] | None = None) -> Method:
    """`training` holds settings for a learner; its name's reward and attention go first."""
    if ":" in name:
        return _own_method(name)
    check_name("method", name, [*BASELINES, *LEARNERS])
    if name in BASELINES:
        return Method(name)
    return Method(name, training_settings(**{**(training or {}), **LEARNERS[name]}))


def _own_method(name: str) -> Method:
    module_name, _, function_name = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        raise InputError(f"method {name} cannot be imported: {_describe(error)}") from error
    function = getattr(module, function_name, None)
    if not callable(function):
        raise InputError(f"method {name}: {module_name} has no function {function_name!r}")
    homes = {getattr(home, "__file__", None) for home in (module, inspect.getmodule(function))}
    source = b"".join(Path(home).read_bytes() for home in sorted(filter(None, homes)))
    return Method(name, function=function, source_digest=hashlib.sha256(source).hexdigest())


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if frame.filename.startswith("<") else f" ({frame.filename}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"
