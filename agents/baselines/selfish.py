"""Best responses: every device for itself."""

from agents.baselines.distance import distance
from agents.baselines.moves import Moves
from lora_env import Allocation, Scenario
from lora_env.arrays import FloatArray
from lora_env.custom_model import custom_model
from lora_env.kernels.compiling import compiled
from lora_env.kernels.ledger import (
    EMPTY,
    Draft,
    Ledger,
    allocation_of,
    move,
    new_draft,
    open_ledger,
    own_pdr,
    place_for,
)
from lora_env.metrics import alone

LEAST_GAIN = 1e-9


def selfish(scenario: Scenario, seed: int = 0, *, passes: int = 50) -> Allocation:
    """Let each device in turn take its own best served EE, from `distance`, until none moves.

    A device can change channel only where the quota leaves room. One that no setting serves stays.

    Args:
        scenario: The network.
        seed: Seeds the matching of the start.
        passes: The most turns that each device gets.

    Returns:
        The allocation.
    """
    if model := custom_model(scenario):
        return _plain_selfish(scenario, Moves(model, distance(scenario, seed)), passes)
    ledger = open_ledger(scenario, distance(scenario, seed))
    draft = new_draft(ledger)
    for _ in range(passes):
        if not _respond(ledger, draft, alone(scenario).served_ee):
            break
    return allocation_of(scenario, ledger)


def _plain_selfish(scenario: Scenario, now: Moves, passes: int) -> Allocation:
    lone_ee = alone(scenario).served_ee
    for _ in range(passes):
        start = now
        for device, floor in enumerate(scenario.pdr_floor):
            for channel, action in now.options(device):
                best_ee = now.ee[device] * (now.pdr[device] >= floor) * (1 + LEAST_GAIN)
                if lone_ee[device, action] > best_ee:
                    moved = now.after(device, channel, action)
                    if moved.pdr[device] >= floor and moved.ee[device] > best_ee:
                        now = moved
        if now is start:
            break
    return now.allocation()


@compiled
def _respond(ledger: Ledger, draft: Draft, lone_ee: FloatArray) -> bool:
    moved = False
    for device in range(len(ledger.action)):
        floor = ledger.links.pdr_floor[device]
        worth = ledger.choices.bits_per_j[device]
        pdr = ledger.pdr[ledger.channel[device], ledger.place[device]]
        best_ee = pdr * worth[ledger.action[device]] if pdr >= floor else 0.0
        best_channel = best_action = EMPTY
        for channel in range(len(ledger.occupant)):
            place = place_for(ledger, channel, device)
            for action in range(len(worth)):
                if place != EMPTY and lone_ee[device, action] > best_ee:
                    pdr = own_pdr(ledger, channel, place, device, action)
                    if pdr >= floor and pdr * worth[action] > best_ee * (1 + LEAST_GAIN):
                        best_ee = pdr * worth[action]
                        best_channel = channel
                        best_action = action
        if best_action != EMPTY:
            move(ledger, draft, device, best_channel, best_action)
            moved = True
    return moved
