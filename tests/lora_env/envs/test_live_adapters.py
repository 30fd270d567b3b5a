"""The live game keeps the rules that other libraries need (see test_adapters.py)."""

import functools
import json
import pickle
import types

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as checks

from lora_env import InputError, live_aec_env, live_batch_env, live_env
from lora_env.network.presets import LIVE_PRESETS, task_id
from tests.helpers.fingerprint import live_fingerprint
from tests.helpers.samples import DATA

pytestmark = pytest.mark.filterwarnings("error")


def episode(env, seed):
    rng, seen = np.random.default_rng(0), [env.reset(seed=seed, options={"unknown": 1})]
    while env.agents:
        seen.append(env.step({agent: rng.integers(144) for agent in env.agents}))
    return seen


def small(**options):
    return live_env("jam", devices=5, max_cycles=3, **options)


def test_pettingzoos_and_gymnasiums_own_tests_pass():
    parallel, turns = (
        functools.partial(make, "town", devices=4) for make in (live_env, live_aec_env)
    )
    checks.parallel_api_test(parallel(), num_cycles=100)
    checks.parallel_seed_test(parallel)
    checks.api_test(turns(), num_cycles=100)
    checks.seed_test(turns)
    checks.state_test(turns(), parallel())
    checks.max_cycles_test(types.SimpleNamespace(parallel_env=parallel, env=turns))
    check_env(
        gymnasium.make("lora_env/LiveNetwork-v0", devices=4).unwrapped, skip_render_check=True
    )


def test_whole_episodes_repeat_with_the_seed_and_clones_draw_their_own():
    registered = pettingzoo.make(
        "parallel", "lora_env/Live-v0", scenario="jam", devices=5, max_cycles=3
    )
    assert repr(episode(small(), 5)) == repr(episode(registered, 5)) != repr(episode(small(), 6))
    assert repr(episode(small(seed=5), None)) == repr(episode(small(), 5))
    unused = pickle.dumps(small())
    assert repr(episode(pickle.loads(unused), None)) != repr(episode(pickle.loads(unused), None))


def test_every_step_is_whole_fresh_and_within_the_spaces():
    env = small()
    steps = episode(env, 0)
    for observations, *_, infos in steps:
        assert list(observations) == list(infos) == env.possible_agents
        assert all(seen in env.observation_space(name) for name, seen in observations.items())
        for info in infos.values():
            assert list(info) == ["score", "pdr", "energy_mj"]
            assert all(type(value) is float and np.isfinite(value) for value in info.values())
    assert not np.shares_memory(steps[1][0]["node_0"], steps[2][0]["node_0"])
    assert (all(steps[-1][3].values()), any(steps[-1][2].values())) == (True, False)
    assert env.state() in env.state_space


def test_it_pickles_in_the_middle_and_a_wrong_action_changes_nothing():
    env = small()
    env.reset(seed=0)
    actions, saved = dict.fromkeys(env.agents, 3), pickle.dumps(env)
    with pytest.raises(InputError, match=r"node_2.*0 to 143"):
        env.step(actions | {"node_2": 144})
    assert repr(pickle.loads(saved).step(actions)) == repr(env.step(actions))


def test_rendering_follows_the_round():
    env = small(render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(dict.fromkeys(env.agents, 0))
    assert (before.dtype, before.shape) == (np.uint8, (560, 720, 3))
    assert not np.array_equal(before, env.render())


def test_one_environment_is_the_first_copy_of_a_batch():
    observations = live_batch_env("jam", 3, devices=5).reset(seed=9)
    np.testing.assert_array_equal(list(small().reset(seed=9)[0].values()), observations[0])


@pytest.mark.parametrize("preset", sorted(LIVE_PRESETS.keys() - {"metro"}))
def test_a_seed_names_one_episode_for_good(preset):
    """If this fails, raise the task's version, and add a fingerprint under its new id."""
    same = preset.replace("team40", "swarm").replace("team", "swarm")
    expected = json.loads((DATA / "live_fingerprints.json").read_text())[task_id(same)]
    # Motion works in single precision, where another processor may decide one packet otherwise.
    tolerance = 2e-3 if preset == "trackers" else 1e-6
    assert live_fingerprint(preset) == pytest.approx(expected, rel=tolerance)
