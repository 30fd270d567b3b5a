"""Methods by name: the baselines, MAAC's variants, and a user's own `module:function`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from agents.baselines import ADR_MARGIN_DB, BASELINES, adr
from lora_env import Allocation, Scenario
from lora_env.envs import REWARDS
from lora_env.errors import check_name
from lora_env.network import caution, check_allowed
from mmalora.runs.results import Solution
from mmalora.training.own_methods import blamed_on, import_method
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
    adr_margin_db: float = ADR_MARGIN_DB

    def solve(self, scenario: Scenario, seed: int) -> Solution:
        if self.training is not None:
            workers_that_fit(scenario.settings, self.training, 1)
            return learn(scenario, self.training, seed)
        if self.name == "adr":
            return Solution(adr(scenario, seed, margin_db=self.adr_margin_db))
        if self.function is None:
            return Solution(BASELINES[self.name](scenario, seed))
        with blamed_on(self.name):
            allocation = self.function(scenario, seed)
            check_allowed(scenario.settings, allocation)
        return Solution(allocation)


def find_method(
    name: str, training: Mapping[str, Any] | None = None, adr_margin_db: float = ADR_MARGIN_DB
) -> Method:
    """`training` holds settings for a learner; its name's reward and attention go first."""
    if ":" in name:
        function, digest = import_method(name)
        return Method(name, function=function, source_digest=digest)
    check_name("method", name, [*BASELINES, *LEARNERS])
    if name in BASELINES:
        return Method(name, adr_margin_db=adr_margin_db)
    return Method(name, training_settings(**{**(training or {}), **LEARNERS[name]}))


def warn_if_idle(learning: Mapping[str, Any] | None, trainings: Iterable[Training | None]) -> None:
    if not any(trainings):
        for name in learning or ():
            caution(f"{name} has no effect without a method that trains, such as maac")
