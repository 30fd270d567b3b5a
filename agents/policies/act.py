"""What a policy is, and how it says what it needs of the game."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from agents.compatibility import DECIDERS, declared, why_wrong_decider
from lora_env import InputError, Settings
from lora_env.arrays import Float32Array, IntArray
from lora_env.errors import check_name
from lora_env.live.actions import FRAMES
from lora_env.live.observation import Further, further_observations
from lora_env.live.options import checked_frames_per_step

# From observations [..., feature] to actions [...]. It lasts one episode, and may keep state.
Act = Callable[[Float32Array], IntArray]
Policy = Callable[[Settings, int], Act]
Function = TypeVar("Function", bound=Callable[..., Any])


class Needs(NamedTuple):
    """What a policy says of itself. Each is an attribute of the policy, and may be left out.

    Attributes:
        frames_per_step: How many frames pass between two calls; at 1, it is asked after every
            uplink.
        observation: The further observations that it is to be given.
        central: Whether an agent's action depends on other agents' observations.
    """

    frames_per_step: int = FRAMES  # at 1 a server's policy is asked after every uplink
    observation: tuple[str, ...] = ()  # further observations: "frames", "timing" and functions
    central: bool = False  # whether an agent's action depends on other agents' observations


def declare(
    *,
    frames_per_step: int = FRAMES,
    observation: Further = (),
    central: bool | None = None,
    decider: str | None = None,
    draws: bool = False,
    action_masks: bool = False,
) -> Callable[[Function], Function]:
    """Make a decorator with which a policy says what it needs, and how it plays.

    Args:
        frames_per_step: How many frames pass between two calls, where a server decides.
        observation: The further observations that it is to be given.
        central: Whether an agent's action depends on other agents' observations.
        decider: "server" or "device", if it is only for that game. The other then refuses it.
        draws: Whether it draws its actions at random. Tables mark such a policy.
        action_masks: Whether its `act` takes the action masks [env, agent, action] as a second
            argument. They are those of `action_masks()` of the environments that it trains in.

    Returns:
        The decorator.
    """
    frames = checked_frames_per_step(frames_per_step)
    further = further_observations(observation)
    if decider is not None:
        check_name("decider", decider, DECIDERS)

    def decorate(policy: Function) -> Function:
        @functools.wraps(policy)
        def only_for_its_decider(*arguments: Any, **options: Any) -> Any:
            given = next(iter([*arguments, *options.values()]), None)  # settings, or a batch
            found = getattr(getattr(given, "settings", given), "decider", decider)
            if found != decider:
                raise InputError(why_wrong_decider(getattr(policy, "__name__", "it"), str(decider)))
            return policy(*arguments, **options)

        marked = cast(Function, only_for_its_decider) if decider else policy
        vars(marked).update(frames_per_step=frames, observation=further, central=central)
        vars(marked).update(decider=decider, draws=draws, action_masks=action_masks)
        return marked

    return decorate


def needs_of(policy: object, otherwise: Needs | None = None) -> Needs:
    """Read what a policy has declared.

    Args:
        policy: The policy.
        otherwise: What holds where it has declared nothing; the defaults unless given.

    Returns:
        Its needs.
    """
    said = {key: declared(policy, key) for key in Needs._fields}
    needs = (otherwise or Needs())._replace(**{k: v for k, v in said.items() if v is not None})
    frames = checked_frames_per_step(needs.frames_per_step)
    return Needs(frames, further_observations(needs.observation), bool(needs.central))
