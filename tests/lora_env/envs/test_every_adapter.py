"""Every adapter gives the vector environment's observations, rewards and ending, on every task."""

import gymnasium
import numpy as np
import pytest

import lora_env
from agents.common.vector_env import LearnerEnv
from lora_env.network.presets import LIVE_PRESETS, PRESETS

SEED = 3
BRIEF = {"devices": 4, "max_cycles": 2}


class Game:
    """One task, with the constructors and ids of its game."""

    def __init__(self, task):
        self.live = task in LIVE_PRESETS
        self.keywords = {"scenario": task, **BRIEF}
        if self.live:
            self.makers = lora_env.live_batch_env, lora_env.live_env, lora_env.live_aec_env
            self.ids = "lora_env/LiveTuple-v0", "lora_env/LiveNetwork-v0"
        else:
            self.keywords["channel"] = None
            self.makers = lora_env.batch_env, lora_env.parallel_env, lora_env.env
            self.ids = "lora_env/ChannelGroupTuple-v0", "lora_env/Network-v0"

    def batch(self):
        return self.makers[0](num_envs=1, **self.keywords)


def parallel(game, actions):
    env = game.makers[1](**game.keywords)
    env.reset(seed=SEED)
    for row in actions:
        parts = env.step(dict(zip(env.agents, row, strict=True)))[:4]
        yield [list(part.values()) for part in parts]


def turn_by_turn(game, actions):
    env = game.makers[2](**game.keywords)
    env.reset(seed=SEED)
    for row in actions:
        for action in row:
            env.step(action)
        parts = env.rewards, env.terminations, env.truncations
        yield [env.observe(name) for name in env.agents], *(list(p.values()) for p in parts)


def tuples(game, actions):
    env = gymnasium.make(game.ids[0], **game.keywords)
    env.reset(seed=SEED)
    return (env.step(tuple(row))[:4] for row in actions)


def learners(game, actions):
    envs = LearnerEnv(game.batch())
    envs.reset(SEED)
    for row in actions:
        step = envs.step(row[None])
        yield *step[:3], step.ended & ~step.terminated


def controller(game, actions):
    env = gymnasium.make(game.ids[1], **game.keywords)
    env.reset(seed=SEED)
    return (env.step(row)[:4] for row in actions)


def vector(game, actions, mode=None):
    envs = gymnasium.make_vec(game.ids[1], 1, mode, **game.keywords)
    envs.reset(seed=SEED)
    return (envs.step(row[None])[:4] for row in actions)


def vector_of_separate_environments(game, actions):
    return vector(game, actions, "sync")


def vector_that_resets_at_once(game, actions):
    envs = gymnasium.make_vec(game.ids[1], 1, autoreset_mode="SameStep", **game.keywords)
    envs.reset(seed=SEED)
    for row in actions:
        seen, *rest, infos = envs.step(row[None])
        yield infos.get("final_obs", seen)[0], *rest


BY_AGENT = parallel, turn_by_turn, tuples, learners
CENTRAL = controller, vector, vector_of_separate_environments, vector_that_resets_at_once


@pytest.mark.parametrize("task", sorted(PRESETS))
@pytest.mark.parametrize("adapter", BY_AGENT + CENTRAL)
def test_an_adapter_equals_the_batch(adapter, task):
    game = Game(task)
    batch = game.batch()
    batch.reset(SEED)
    steps = 2 * batch.steps_per_cycle
    actions = np.random.default_rng(0).integers(batch.single_action_space.n, size=(steps, 4))
    played = list(adapter(game, actions))
    assert len(played) == steps
    for number, (seen, reward, terminated, truncated) in enumerate(played):
        observations, rewards, ended = batch.step(actions[number][None])
        expected = rewards if adapter in BY_AGENT else batch.team_scores()[0]
        assert ended == (number == steps - 1)
        np.testing.assert_array_equal(np.ravel(seen), observations.ravel())
        np.testing.assert_allclose(np.ravel(reward), expected.ravel(), rtol=1e-12)
        np.testing.assert_array_equal(terminated, ended and task == "battery")
        np.testing.assert_array_equal(truncated, ended and task != "battery")


def test_a_dead_device_stays_among_the_agents():
    env = lora_env.live_env("battery", devices=2, battery_j=1e-3)
    env.reset(seed=0)
    for _ in range(3):
        assert not any(env.step(dict.fromkeys(env.agents, 0))[2].values())
    assert len(env.agents) == 2
