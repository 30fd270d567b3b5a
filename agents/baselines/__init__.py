"""Methods that do not learn. Each is a function `(scenario, seed=0) -> Allocation`.

`BASELINES` has them by name, and `ADR_MARGIN_DB` is the default margin of `adr`.
"""

from collections.abc import Callable

from agents.adr_rule import MARGIN_DB as ADR_MARGIN_DB
from agents.baselines.adr import adr, adr_at_margins
from agents.baselines.deployment import adjust_for_deployment, pdr_by_action
from agents.baselines.distance import distance
from agents.baselines.ef_lora import ef_lora
from agents.baselines.exhaustive import exhaustive
from agents.baselines.genetic import genetic
from agents.baselines.rcst import rcst
from agents.baselines.search import search
from agents.baselines.selfish import selfish
from lora_env import Allocation, Scenario

__all__ = [
    "ADR_MARGIN_DB",
    "BASELINES",
    "adjust_for_deployment",
    "adr",
    "adr_at_margins",
    "distance",
    "ef_lora",
    "exhaustive",
    "genetic",
    "pdr_by_action",
    "rcst",
    "search",
    "selfish",
]

BASELINES: dict[str, Callable[[Scenario, int], Allocation]] = {
    "rcst": rcst,
    "distance": distance,
    "adr": adr,
    "ef_lora": ef_lora,
    "selfish": selfish,
    "search": search,
    "genetic": genetic,
    "exhaustive": exhaustive,
}
