"""The built-in algorithms by name, and their defaults in each game."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from pydantic import BaseModel, Field

from agents import dqn, maac, maddpg, ppo, pqn, soft_q
from agents.common.checkpoint import Arrays
from agents.policies import Policy
from lora_env import InputError
from lora_env.errors import check_name
from lora_env.user_code import FunctionName
from mmalora.algorithms import learners, ucb
from mmalora.algorithms.algorithm import Algorithm
from mmalora.algorithms.curriculum import CurriculumOptions
from mmalora.algorithms.job import Job
from mmalora.games.game import Game, Task
from mmalora.games.live import LIVE
from mmalora.results.rows import Row

# The update as the paper writes it: the whole batch for the actors, and attention to every agent.
FULL_UPDATE = {"actor_rows": 10**9, "attended": learners.MAX_AGENTS}
# The paper's table, and its sampled gradient. It gives no length of run and no temperature.
_PAPER = FULL_UPDATE | {
    "buffer_size": 100_000,
    "batch_size": 1024,
    "learning_rate": 0.001,
    "discount": 0.99,
    "target_rate": 0.001,
    "heads": 2,
    "gradient": "sampled",
    "temperature_start": 0.1,
    "temperature_end": 0.002,
}
# Unlike the static game, the live one has a future, and noisy rewards.
_LIVE_REPLAY = {
    "discount": 0.5,
    "updates": 3000,
    "num_envs": 16,
    "buffer_size": 10_000,
    "learning_rate": 0.003,
}
_LIGHT_TRAFFIC_HZ = 0.05  # of a whole channel group
# Where a reward says little of any one action, PPO's fast defaults lose up to 0.07. That is so if
# it is a whole group's, or comes once in 20 steps.
_THOROUGH: Row = {"separate_critic": True, "epochs": 2, "minibatches": 8}


class MaacOptions(maac.Config):
    """MAAC's hyperparameters, and the choice of their defaults."""

    hyper: Literal["tuned", "paper"] = Field(
        "tuned",
        description="MAAC's hyperparameters: tuned for ours, or paper for the paper's table.",
    )


class LivePpoOptions(ppo.Config):
    """PPO's hyperparameters, and how its policy is evaluated."""

    play: Literal["greedy", "drawn"] | None = Field(
        None,
        description="Whether PPO is evaluated by its likeliest action (greedy) or by a sampled one "
        "(drawn). By default it samples where the devices decide.",
    )


def _maac_defaults(task: Task, given: Row) -> Row:
    paper = _PAPER if given.get("hyper") == "paper" else {}
    if task.game is LIVE:
        temperatures = {"temperature_start": 0.05, "temperature_end": 0.003}
        return _LIVE_REPLAY | FULL_UPDATE | temperatures | paper
    if paper or given.get("resample") or given.get("reward") == "team":
        return paper
    # Devices that seldom collide learn almost independently, and need half the updates.
    agents, _, actions = task.game.job_size(task)
    if agents * task.peak_rate_hz > _LIGHT_TRAFFIC_HZ or actions > 60:
        return {}
    return {"updates": 300 if agents > 5 else 150}  # a small group's reward is less noisy


def _shared_defaults(task: Task, given: Row) -> Row:
    if task.game is LIVE:
        return {}
    static = {
        "reward": "difference",
        "discount": 0.0,
        "attention": "uniform",
        "layers": 3,
        "num_envs": 8,
        "temperature_start": 0.3,
        "temperature_end": 0.01,
        "updates": 1500,
        "buffer_size": 2000,
    }
    resampled = {"updates": 5000, "steps_per_update": 2, "buffer_size": 20_000}
    return static | resampled if given.get("resample") else static


def _ppo_defaults(task: Task, given: Row) -> Row:
    reward = (task.game.job_options | given)["reward"]
    defaults = _THOROUGH if reward in ("team", "paper") else {}
    if task.game is not LIVE:  # a reward there depends on the present actions alone
        return defaults | {"discount": 0.0}
    if task.settings.decider == "device":
        defaults = _THOROUGH | {
            "horizon": 2,
            "step_lambda": 0.9,
            "keep_logit": 3.0,
            "play": "drawn",
        }
        if not task.settings.hopping:
            # Staying on a channel pays only once the others stay. With so long a lead for
            # staying, few steps change anything, so the updates are few and large.
            defaults |= {"keep_logit": 7.0, "separate_critic": False, "epochs": 1, "minibatches": 4}
            defaults |= {"learning_rate": 0.002, "discount": 0.4, "step_lambda": 0.95}
    return defaults


def _pqn_defaults(task: Task, given: Row) -> Row:
    if task.settings.decider == "device":  # each random action upsets the neighbours
        return {"horizon": 1, "step_lambda": 0.95, "epsilon_start": 0.05, "epsilon_end": 0.002}
    return {} if task.game is LIVE else {"discount": 0.0}


def _soft_q_defaults(task: Task, given: Row) -> Row:
    return {} if task.game is LIVE else {"updates": 3600, "discount": 0.0}


def _replay_defaults(task: Task, given: Row) -> Row:
    return _LIVE_REPLAY if task.game is LIVE else {}


def _learner(
    family: str,
    make: Callable[[Job], Any],
    load_policy: Callable[[Job, Arrays], Policy],
    defaults: Callable[[Task, Row], Row],
    *configs: type[BaseModel],
    **more: Any,
) -> Algorithm:
    """Return an algorithm with the first config in the static game, and the last in the live."""
    train = partial(learners.learn, make, load_policy)
    return Algorithm(
        train, load_policy, family, {"static": configs[0], "live": configs[-1]}, defaults, **more
    )


_MAAC = _learner(
    "maac",
    partial(learners.make_replaying, maac),
    learners.load_actors,
    _maac_defaults,
    MaacOptions,
    attention=learners.maac_attention,
)
_PPO = _learner(
    "ppo",
    partial(learners.make_on_policy, ppo),
    learners.load_ppo,
    _ppo_defaults,
    ppo.Config,
    LivePpoOptions,
    attention=learners.ppo_attention,
)
_DQN = _learner(
    "dqn", partial(learners.make_replaying, dqn), learners.load_actors, _replay_defaults, dqn.Config
)
ALGORITHMS: dict[str, Algorithm] = {
    "maac": _MAAC,
    "maac-uniform": replace(_MAAC, fixed={"attention": "uniform"}),
    "maac-shared": _learner(
        "maac-shared",
        learners.make_shared,
        learners.load_shared,
        _shared_defaults,
        maac.SharedConfig,
        attention=learners.shared_attention,
    ),
    "soft_q": _learner(
        "soft_q",
        learners.make_soft_q,
        learners.load_soft_q,
        _soft_q_defaults,
        soft_q.Config,
        CurriculumOptions,
    ),
    "ippo": _PPO,
    "ippo-gru": replace(_PPO, fixed={"memory": "gru"}),
    "ippo-attention": replace(_PPO, fixed={"heads": 4}),
    "mappo": replace(_PPO, fixed={"critic": "state"}),
    "mappo-gru": replace(_PPO, fixed={"critic": "state", "memory": "gru"}),
    "pqn": _learner(
        "pqn", partial(learners.make_on_policy, pqn), learners.load_pqn, _pqn_defaults, pqn.Config
    ),
    "dqn": _DQN,
    "vdn": replace(_DQN, fixed={"mixer": "vdn", "reward": "team"}),
    "qmix": replace(_DQN, fixed={"mixer": "qmix", "reward": "team"}),
    "maddpg": _learner(
        "maddpg",
        partial(learners.make_replaying, maddpg),
        learners.load_actors,
        _replay_defaults,
        maddpg.Config,
    ),
    "ucb": Algorithm(
        ucb.train,
        ucb.load_policy,
        "ucb",
        {"static": ucb.Options},
        lambda task, given: {"reward": "selfish"},
    ),
}
for _reward in ("difference", "selfish", "team"):
    ALGORITHMS[f"maac-{_reward}"] = replace(_MAAC, fixed={"reward": _reward})
    ALGORITHMS[f"maac-{_reward}-uniform"] = replace(
        _MAAC, fixed={"reward": _reward, "attention": "uniform"}
    )


def algorithm_named(name: str, game: Game) -> Algorithm:
    """Return a built-in algorithm, or a user's with the `load_policy` that lies beside it."""
    if isinstance(name, FunctionName):
        plain = inspect.unwrap(getattr(name.function, "func", name.function))
        beside = getattr(plain, "__globals__", {}).get("load_policy")
        return Algorithm(name.function, getattr(plain, "load_policy", beside))
    check_name("algorithm", name, ALGORITHMS)
    if game.name not in ALGORITHMS[name].configs:
        raise InputError(
            f"{name} is no algorithm of the {game.name} game; there it needs no training, so name "
            "it among the methods"
        )
    return ALGORITHMS[name]
