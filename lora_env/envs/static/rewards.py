"""What each device of a channel group earns for a step, in bits per joule."""

from lora_env.arrays import FloatArray
from lora_env.compiled import inlined
from lora_env.model.kernel import NO_SUM, SERVED_EE, SYSTEM_EE

# Each reward, and the sum over the others with a device silent that it needs.
REWARDS = {"paper": SYSTEM_EE, "difference": SERVED_EE, "selfish": NO_SUM, "team": NO_SUM}
_PAPER, _DIFFERENCE, _SELFISH, _TEAM = range(len(REWARDS))


@inlined
def fill_rewards(
    kind: int,
    weight: float,
    pdr_floor: float,
    pdr: FloatArray,
    ee: FloatArray,
    others_ee: FloatArray,
    rewards: FloatArray,
) -> None:
    """`kind` is a position in `REWARDS`, and `weight` the paper's share for the group's EE."""
    size, system_ee, served_ee = len(pdr), 0.0, 0.0
    for i in range(size):
        system_ee += ee[i]
        served_ee += ee[i] if pdr[i] >= pdr_floor else 0.0
    for i in range(size):
        served = 1.0 if pdr[i] >= pdr_floor else 0.0
        if kind == _PAPER:
            lift = system_ee / size - others_ee[i] / max(size - 1, 1)
            rewards[i] = served * (weight * system_ee + (1 - weight) * lift)
        elif kind == _DIFFERENCE:
            rewards[i] = served_ee - others_ee[i]
        elif kind == _SELFISH:
            rewards[i] = served * ee[i]
        elif kind == _TEAM:
            rewards[i] = served_ee / size
