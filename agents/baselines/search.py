"""Our best optimiser for the paper's problem P1 (Eq. 15): channel, SF and power together.

It reads the model directly. From each device's best setting alone, it descends to a local optimum,
then anneals from the best allocation so far, round after round. Serving a device earns a *bonus*.
The descent's bonus outweighs any EE; the annealing's starts small, so that it can pass through
allocations that drop a device for a while. With few devices, good allocations lie on islands that
no such path joins, so half of the moves go to short restarts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lora_env import Allocation, Scenario
from lora_env.arrays import FloatArray, IntArray
from lora_env.errors import check_whole
from lora_env.kernels.compiling import compiled, inlined, subroutine
from lora_env.kernels.ledger import (
    EMPTY,
    Draft,
    Ledger,
    allocation_of,
    commit,
    move,
    new_draft,
    open_ledger,
    place_for,
    propose,
    rebuild,
)
from lora_env.metrics import alone
from lora_env.network.allocation import Actions

MOST_PASSES = 8
MOST_MOVES = 10**10


def search(
    scenario: Scenario,
    seed: int = 0,
    *,
    moves: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Allocation:
    """Search for the allocation that serves the most devices, and then has the highest EE.

    A device that stays unserved is set to disturb the others least.

    Args:
        scenario: The network.
        seed: Seeds the search.
        moves: The annealing's effort. The default depends only on the network, so a seed repeats.
        progress: Is called with the share of the work that is done.

    Returns:
        The allocation.
    """
    if moves is not None:
        moves = check_whole("moves", moves, 0, MOST_MOVES)
    scenario.settings.refuse_custom_model("search")
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    goal = goal_of(scenario)
    ledger = open_ledger(scenario, _start(scenario, goal))
    drafts = new_draft(ledger), new_draft(ledger)
    devices = len(goal.lone_ee)
    unit = float(goal.lone_ee.max(axis=1).mean())
    if unit == 0:
        return allocation_of(scenario, ledger)

    def descend(start: float, span: float) -> tuple[int, float]:
        for done in range(MOST_PASSES):
            moved = 0
            for first in range(0, devices, CHUNK):
                moved += descend_chunk(ledger, goal, drafts[0], first, 2 * unit * devices)
                progress(start + span * (1 - 0.5**done * (1 - first / devices / 2)))
            if moved <= devices // 500:
                break
        rebuild(ledger)
        served = ledger.pdr * (ledger.occupant != EMPTY) >= ledger.floor
        return int(served.sum()), float((served * ledger.pdr * ledger.bits_per_j).sum())

    best_score = descend(0, 1 / 3)
    best = _snapshot(ledger)
    # What interference costs a device sets the scale on which allocations differ.
    loss = max(unit - best_score[1] / devices, 1e-9 * unit)
    if moves is None:
        moves = default_moves(ledger, loss / unit)
    rounds = rounds_of(moves, devices, loss, unit)
    for done, (temperatures, bonuses, stage_moves) in enumerate(rounds):
        for stage, (temperature, bonus) in enumerate(zip(temperatures, bonuses, strict=True)):
            anneal(ledger, goal, *drafts, stage_moves, temperature, bonus, rng)
            progress((1 + (done + stage / len(bonuses)) / len(rounds)) / 3)
        rebuild(ledger)
        score = descend((1 + (done + 1) / len(rounds)) / 3, 1 / 3 if done == len(rounds) - 1 else 0)
        if score > best_score:
            best_score = score
            best = _snapshot(ledger)
        ledger.channel[:], ledger.place[:], ledger.action[:] = best
        rebuild(ledger)
    progress(1.0)
    return allocation_of(scenario, ledger)


def _start(scenario: Scenario, goal: "Goal") -> Allocation:
    """Best actions alone, with devices that are alike dealt to different channels."""
    settings = scenario.settings
    actions = goal.ranked[:, 0]
    keys = scenario.gain.max(axis=1), scenario.gain.argmax(axis=1), actions // settings.power_levels
    return Actions.of(settings).allocation(np.argsort(np.lexsort(keys)) % settings.groups, actions)


def _snapshot(ledger: Ledger) -> tuple[IntArray, IntArray, IntArray]:
    return ledger.channel.copy(), ledger.place.copy(), ledger.action.copy()


class Goal(NamedTuple):
    lone_ee: FloatArray  # [device, action] served EE alone
    ranked: IntArray  # [device, rank] actions, best alone first
    serving: IntArray  # [device] how many of them serve it alone


def goal_of(scenario: Scenario) -> Goal:
    lone_ee = alone(scenario).served_ee
    ranked = np.argsort(-lone_ee, axis=1, kind="stable")
    return Goal(lone_ee, ranked, (lone_ee > 0).sum(axis=1))


@inlined
def safe_floor(floor: float) -> float:
    """Return a floor a hair high, so that the ledger's rounding cannot serve a device."""
    return min(floor * (1 + 1e-10), 1 - 1e-13)


@subroutine
def _worth(bits_per_j: FloatArray, pdr: FloatArray, floor: FloatArray, bonus: float) -> float:
    """A channel's served EE, and the bonus for each device that it serves."""
    ee = served = 0.0
    for place in range(len(pdr)):
        counts = 1.0 if pdr[place] >= safe_floor(floor[place]) else 0.0
        ee += counts * bits_per_j[place] * pdr[place]
        served += counts
    return ee + bonus * served


@inlined
def gain_of(ledger: Ledger, draft: Draft, bonus: float) -> float:
    channel = draft.change[0]
    before = _worth(ledger.bits_per_j[channel], ledger.pdr[channel], ledger.floor[channel], bonus)
    return _worth(draft.bits_per_j, draft.pdr, draft.floor, bonus) - before


CHUNK = 250  # devices between reports of progress
LEAST_GAIN = 1e-12


@compiled
def descend_chunk(ledger: Ledger, goal: Goal, draft: Draft, first: int, bonus: float) -> int:
    """Give each device of a chunk the setting that is best for the network. Counts the moves."""
    moved = 0
    for device in range(first, min(first + CHUNK, len(ledger.action))):
        home = ledger.channel[device]
        propose(ledger, draft, home, ledger.place[device], EMPTY, EMPTY)
        silent_gain = gain_of(ledger, draft, bonus)
        best = LEAST_GAIN * bonus
        best_channel = EMPTY
        best_action = EMPTY
        for channel in range(len(ledger.occupant)):
            place = place_for(ledger, channel, device)
            for rank in range(goal.ranked.shape[1] + 1 if place != EMPTY else 0):
                action = goal.ranked[device, rank - 1] if rank else 0  # 0 is the quietest
                lone_ee = goal.lone_ee[device, action]
                if rank and (lone_ee == 0 or silent_gain + bonus + lone_ee <= best):
                    break
                present = channel == home and action == ledger.action[device]
                if not present and (rank or silent_gain > best):
                    propose(ledger, draft, channel, place, device, action)
                    gain = gain_of(ledger, draft, bonus)
                    gain += silent_gain if channel != home else 0.0
                    if gain > best:
                        best = gain
                        best_channel = channel
                        best_action = action
        if best_action != EMPTY:
            move(ledger, draft, device, best_channel, best_action)
            moved += 1
    return moved


@inlined
def _pick(draw: float, count: int) -> int:
    return int(draw * count)


@inlined
def _other_action(goal: Goal, device: int, draw: float) -> int:
    """Mostly one that serves the device, the better the likelier; now and then any."""
    if draw < 0.1 or goal.serving[device] == 0:
        return _pick(draw * 10 % 1, goal.ranked.shape[1])
    return int(goal.ranked[device, _pick(((draw - 0.1) / 0.9) ** 3, goal.serving[device])])


@compiled
def anneal(
    ledger: Ledger,
    goal: Goal,
    ours: Draft,
    theirs: Draft,
    moves: int,
    temperature: float,
    bonus: float,
    rng: np.random.Generator,
) -> None:
    """A move changes one action, or exchanges two places of different channels, either empty."""
    channels, places = ledger.occupant.shape
    for _ in range(moves):
        device = _pick(rng.random(), len(ledger.action))
        home = ledger.channel[device]
        seat = ledger.place[device]
        action = ledger.action[device]
        needed = temperature * math.log(1 - rng.random())
        if channels == 1 or rng.random() < 0.5:
            fresh = _other_action(goal, device, rng.random())
            if fresh != action:
                propose(ledger, ours, home, seat, device, fresh)
                if gain_of(ledger, ours, bonus) > needed:
                    commit(ledger, ours)
            continue
        away = (home + 1 + _pick(rng.random(), channels - 1)) % channels
        place = _pick(rng.random(), places)
        other = ledger.occupant[away, place]
        other_action = ledger.action[other]
        if rng.random() < 0.25:
            action = _other_action(goal, device, rng.random())
        if other != EMPTY and rng.random() < 0.25:
            other_action = _other_action(goal, other, rng.random())
        propose(ledger, ours, home, seat, other, other_action)
        propose(ledger, theirs, away, place, device, action)
        gain = gain_of(ledger, ours, bonus) + gain_of(ledger, theirs, bonus)
        if gain > needed:
            commit(ledger, ours)
            commit(ledger, theirs)


WORK = 7e7  # moves by default, times the size of a move, over the root of the devices
FULL_EFFORT_GAP = 0.05
MOVE_OVERHEAD = 200
MOVES_PER_ROUND = 3000  # and device
MOST_ROUNDS = 24
STAGES = 50  # temperatures in a round
HOTTEST = (0.1, 0.03, 0.3)  # by round, in turn; times the mean loss to interference
COOLING = 0.01
BONUSES = ((0.5, 10.0), (0.05, 5.0))  # first and last of a round; times the mean EE alone
FEW_DEVICES = 20
MOST_RESTARTS = 200
MOVES_PER_RESTART = 200  # and device
RESTART_STAGES = 10
RESTART_BONUSES = (0.3, 1.0, 3.0)


def rounds_of(
    moves: int, devices: int, loss: float, unit: float
) -> list[tuple[FloatArray, FloatArray, int]]:
    """Return each annealing round's temperatures, bonuses and moves per temperature."""
    restarts = min(moves // (2 * MOVES_PER_RESTART * devices), MOST_RESTARTS)
    restarts *= devices <= FEW_DEVICES
    moves -= restarts * MOVES_PER_RESTART * devices
    affordable = moves / (MOVES_PER_ROUND * devices)
    count = min(max(int(affordable), 1), MOST_ROUNDS) if moves else 0
    rounds = []
    for done in range(count):
        hottest = HOTTEST[done % len(HOTTEST)] * loss * min(affordable, 1) ** 0.5
        temperatures = np.geomspace(hottest, hottest * COOLING, STAGES)
        bonuses = unit * np.geomspace(*BONUSES[done % len(BONUSES)], STAGES)
        rounds.append((temperatures, bonuses, moves // (count * STAGES)))
    for done in range(restarts):  # hot enough to forget the allocation so far
        temperatures = np.geomspace(unit, unit * COOLING, RESTART_STAGES)
        bonuses = np.full(RESTART_STAGES, unit * RESTART_BONUSES[done % len(RESTART_BONUSES)])
        rounds.append((temperatures, bonuses, MOVES_PER_RESTART * devices // RESTART_STAGES))
    return rounds


def default_moves(ledger: Ledger, gap: float) -> int:
    """Fewer where moves are dear, and where the descent has already come close to the bound."""
    devices = len(ledger.action)
    affordable = WORK * math.sqrt(devices) / (ledger.factors.size + MOVE_OVERHEAD)
    if devices > FEW_DEVICES:
        affordable *= min(max(gap / FULL_EFFORT_GAP, 0.1), 1)
    if affordable < devices:  # too few to be worth the descent that must follow
        return 0
    return int(min(affordable, MOST_ROUNDS * MOVES_PER_ROUND * devices))
