"""What a plan is held against: ADR, the settings in the log, and links that are not as thought."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.baselines import adr_at_margins
from lora_env import Allocation, Scenario
from lora_env.arrays import BoolArray, FloatArray
from mmalora.field.plan.forecast import Forecast, forecast
from mmalora.results.rows import Row
from mmalora.results.scores import scores_of
from mmalora.runs.allocation_file import Orders

MARGINS_DB = range(-5, 31)
ERRORS_DB = (3.0, 6.0, 8.0)
_MANY_DEVICES = 1000  # with more, margins are tried in steps, and then around the best
_COARSE_DB = 5
_LINKS_TO_DRAW = 4000
_MOST_DRAWS = 100


class Resilience(NamedTuple):
    """The share that stays served if the links are not as they were thought to be."""

    error_db: float
    at_random: float  # each link off by a normal error of that deviation
    all_weaker: float


def compare(
    scenario: Scenario, orders: Orders, ours: Forecast, margin_db: float, seed: int
) -> dict[str, Row]:
    """The plan's scores, then each rival's. It claims no saving for a doubted device."""
    few = scenario.settings.devices <= _MANY_DEVICES
    settled = adr_at_margins(scenario, seed, margins_db=[margin_db, *MARGINS_DB] if few else [])
    repeats = scenario.logged_repeats
    scored = functools.cache(lambda rival: forecast(scenario, rival, repeats))
    claimed = ours.metrics.served & orders.changed & (np.array(scenario.known.doubts or "") == "")

    def against(rival: Allocation) -> Row:
        theirs = scored(rival)
        scores = _scores(scenario, theirs)
        both = claimed & theirs.metrics.served
        if not (ours.metrics.pdr[both].any() and theirs.metrics.pdr[both].any()):
            return scores
        return scores | {
            "both_serve": float((ours.metrics.served & theirs.metrics.served).sum()),
            "common_devices": float(both.sum()),
            "common_energy_j": _energy_j(theirs, both),
            "plan_common_energy_j": _energy_j(ours, both),
        }

    at_margin = functools.cache(lambda db: against(settled(db)) | {"margin_db": float(db)})
    best_db = _best_margin_db(at_margin, margin_db, try_all=few)
    scores = {"search": _scores(scenario, ours), "adr": at_margin(margin_db)}
    scores["adr-best"] = at_margin(best_db)
    return scores | ({"logged": against(scenario.known.logged)} if scenario.known.logged else {})


def _energy_j(expected: Forecast, of: BoolArray | slice) -> float:
    """Return the energy for each frame that arrives."""
    return float(expected.energy_j[of].sum() / expected.metrics.pdr[of].sum())


def _scores(scenario: Scenario, expected: Forecast) -> Row:
    scores = scores_of(scenario, expected.metrics)
    if expected.metrics.pdr.any():
        scores["energy_per_delivery_j"] = _energy_j(expected, slice(None))
    return scores


def _best_margin_db(at_margin: Callable[[float], Row], own_db: float, try_all: bool) -> float:
    """Return the margin that serves most devices, and of several such the thriftiest."""

    def merit(margin_db: float) -> tuple[float, float]:
        scores = at_margin(margin_db)
        return scores["served_share"], -scores.get("energy_per_delivery_j", math.inf)

    if try_all:
        return max([own_db, *MARGINS_DB], key=merit)
    best_db = max([own_db, *MARGINS_DB[::_COARSE_DB]], key=merit)
    for step_db in (2, 1):
        best_db = max(best_db, best_db - step_db, best_db + step_db, key=merit)
    return best_db


def resilience(scenario: Scenario, orders: Orders, seed: int) -> list[Resilience]:
    rng = np.random.default_rng([seed, 8])
    shape = scenario.gain.shape
    draws = min(math.ceil(_LINKS_TO_DRAW / shape[0]), _MOST_DRAWS)
    errors = [rng.standard_normal(shape) for _ in range(draws)]

    def served(error_db: FloatArray | float) -> float:
        return forecast(scenario, orders.allocation, orders.repeats, error_db).metrics.served_share

    return [
        Resilience(size_db, float(np.mean([served(size_db * e) for e in errors])), served(-size_db))
        for size_db in ERRORS_DB
    ]
