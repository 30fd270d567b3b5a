"""The adapters, and what other libraries need of them, often without saying so.

1. Agents are called `node_…`, because TorchRL makes the prefix a key, and reserves `device`.
2. Every call returns fresh arrays and dicts. A reused buffer would corrupt stored states.
3. The environment pickles, which is how SuperSuit clones it. Only the first clone of an environment
   that has not begun inherits its `seed`, so that the clones play different networks.
4. Infos are finite floats, with the same keys at reset and at every step.
5. `reset` ignores unknown options, and `max_cycles` can be written.
6. `render_mode` always exists, and `"human"` is harmless without a screen.
7. Spaces are float32, finite, equal for all agents and the same object on each call. NumPy integers
   are actions.
8. `state()` works after the last step.
9. The last step returns every agent's data, truncated, and leaves `agents` empty.
10. Whole episodes repeat with the seed, which PettingZoo's own seed test does not check.

test_conventions.py and tests/integrations cover three more needs.

- SuperSuit does not set `TimeLimit.truncated`, and `PPO(seed=…)` raises on it. The example of
  Stable-Baselines3 deals with both.
- `np_random` exists, for SuperSuit. An unknown keyword is a `TypeError`, which TorchRL probes for.
- PettingZoo's or Gymnasium's class is a direct base class, since skrl looks no further.
"""

import functools
import pickle
import subprocess
import sys
import types

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as checks

import lora_env
from lora_env import InputError, Scenario, evaluate, parallel_env, upper_bound
from tests.helpers.samples import ROOT

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def env():
    env = parallel_env("tiny", max_cycles=3)
    env.reset(seed=0)
    return env


def everyone(env, action=59):
    return dict.fromkeys(env.agents, action)


def episode(env, seed):
    rng, seen = np.random.default_rng(0), [env.reset(seed=seed)]
    while env.agents:
        seen.append(env.step({agent: rng.integers(60) for agent in env.agents}))
    return repr(seen)


@pytest.mark.parametrize("options", [{}, {"channel": None}, {"resample": True}, {"devices": 1}])
def test_pettingzoos_own_tests_pass_without_a_warning(options):
    parallel = functools.partial(parallel_env, "tiny", **options)
    turns = functools.partial(lora_env.env, "tiny", **options)
    checks.parallel_api_test(parallel(), num_cycles=100)
    checks.parallel_seed_test(parallel)
    checks.api_test(turns(), num_cycles=100)
    checks.seed_test(turns)
    checks.state_test(turns(), parallel())
    checks.max_cycles_test(types.SimpleNamespace(parallel_env=parallel, env=turns))


def test_pettingzoos_render_and_bombardment_tests_pass():
    checks.render_test(functools.partial(lora_env.env, "tiny"))
    checks.bombardment_test(lora_env.env("tiny"), cycles=200)


@pytest.mark.parametrize("resample", [False, True])
def test_gymnasiums_checker_passes_without_a_warning(resample):
    check_env(gymnasium.make("lora_env/Network-v0", scenario="tiny", resample=resample).unwrapped)


def test_1_agents_are_called_node(env):
    assert env.agents == env.possible_agents == ["node_0", "node_1", "node_2", "node_3"]


def test_2_nothing_returned_is_used_again(env):
    first = env.step(everyone(env))
    kept, state = repr(first), env.state()
    second = env.step(everyone(env, 0))
    assert repr(first) == kept
    assert not any(a is b for a, b in zip(first, second, strict=True))
    assert not np.array_equal(state, env.state())
    second[0]["node_0"][:] = env.state()[:] = env.metrics.pdr[:] = -1
    assert env.state().min() >= 0
    assert env.metrics.pdr.min() >= 0


def test_3_it_pickles_and_clones_draw_their_own_networks(env):
    assert repr(pickle.loads(pickle.dumps(env)).step(everyone(env))) == repr(
        env.step(everyone(env))
    )
    unused = pickle.dumps(parallel_env("tiny", resample=True))
    assert episode(pickle.loads(unused), None) != episode(pickle.loads(unused), None)


def test_4_infos_are_two_floats(env):
    for infos in (env.reset()[1], env.step(everyone(env, 0))[4]):
        assert list(infos) == env.possible_agents
        for info in infos.values():
            assert list(info) == ["pdr", "ee_bits_per_j"]
            assert all(type(value) is float and np.isfinite(value) for value in info.values())


def test_5_options_are_ignored_and_max_cycles_can_be_written(env):
    env.max_cycles = 1
    env.reset(seed=1, options={"unknown": 1})
    assert all(env.step(everyone(env))[3].values())


def test_6_rendering_shows_the_allocation(env):
    assert env.render_mode is None
    drawn = parallel_env("tiny", render_mode="rgb_array")
    drawn.reset()
    before = drawn.render()
    drawn.step(everyone(drawn, 0))
    assert (before.dtype, before.shape) == (np.uint8, (560, 720, 3))
    assert not np.array_equal(before, drawn.render())


def test_7_spaces_are_finite_equal_and_kept(env):
    box = env.observation_space("node_0")
    assert box.dtype == np.float32
    assert box.is_bounded()
    assert box is env.observation_space("node_0")
    assert box == env.observation_space("node_3")
    assert env.action_space("node_1") is env.action_space("node_1")
    kinds = (7, np.int64(7), np.uint8(7), np.array(7))
    env.step(dict(zip(env.agents, kinds, strict=True)))
    assert env.allocation.tx_power_dbm.tolist() == [16] * 4


def test_8_and_9_the_last_step_is_whole_and_leaves_a_state(env):
    for _ in range(3):
        last = env.step(everyone(env))
    assert env.agents == []
    assert all(list(part) == env.possible_agents for part in last)
    assert all(last[3].values())
    assert not any(last[2].values())
    np.testing.assert_array_equal(env.state(), np.concatenate(list(last[0].values())))
    assert env.state() in env.state_space
    with pytest.raises(InputError, match="reset"):
        env.step({})


def test_10_whole_episodes_repeat_with_the_seed():
    first, second = (parallel_env("tiny", resample=True) for _ in range(2))
    assert episode(first, 5) == episode(second, 5)
    assert episode(first, None) == episode(second, None) != episode(second, 5)


def test_resampling_draws_the_seeds_network_within_the_same_spaces():
    env = parallel_env("paper", devices=30, channel=3, resample=True)
    for seed in range(20):
        observations, _ = env.reset(seed=seed)
        assert env.scenario == Scenario.preset("paper", seed, devices=30)
        assert len(env.device_indices) == len(env.agents) == 7
        assert all(seen in env.observation_space(name) for name, seen in observations.items())


def test_resampling_keeps_gateways_that_were_given():
    env = parallel_env(Scenario.from_positions([[1, 1]], [[0, 0], [5e4, 0]]), resample=True)
    assert env.reset(seed=0)[0]["node_0"] in env.observation_space("node_0")
    assert env.scenario.gateway_xy_m.tolist() == [[0, 0], [5e4, 0]]
    assert env.scenario.device_xy_m.tolist() != [[1, 1]]


@pytest.mark.parametrize("wrong", [60, -1, 2**70, 1.5, np.nan, "3", None, True, [1], "missing"])
def test_a_wrong_action_names_its_agent_and_changes_nothing(env, wrong):
    actions, before = everyone(env) | {"node_2": wrong}, pickle.dumps(env)
    if wrong == "missing":
        del actions["node_2"]
    with pytest.raises(InputError, match="node_2"):
        env.step(actions)
    assert pickle.dumps(env) == before


def test_turn_by_turn_a_wrong_action_can_be_given_again():
    env = pettingzoo.make("aec", "lora_env/ChannelGroup-v0", scenario="tiny")
    env.reset()
    with pytest.raises(InputError, match="node_0"):
        env.step(60)
    for action in (0, 10, 20, 30):
        env.step(action)
    assert env.allocation.sf.tolist() == [7, 8, 9, 10]


def test_the_registry_makes_the_parallel_form():
    env = pettingzoo.make("parallel", "lora_env/ChannelGroup-v0", max_cycles=4, scenario="tiny")
    assert episode(env, 0) == episode(parallel_env("tiny", max_cycles=4), 0)


def test_the_single_controller_earns_the_share_of_bound():
    env = gymnasium.make("lora_env/Network-v0", scenario="tiny")
    env.reset()
    reward, core = env.step(np.full(8, 59))[1], env.unwrapped
    served_ee = evaluate(core.scenario, core.allocation).served_ee
    assert reward == pytest.approx(served_ee / upper_bound(core.scenario))
    assert reward > 0


def test_the_batched_vector_equals_separate_environments_across_resets():
    batched, separate = (
        gymnasium.make_vec("lora_env/Network-v0", 3, mode, scenario="tiny", max_cycles=2)
        for mode in (None, "sync")
    )
    assert type(batched).__name__ == "NetworkVectorEnv"
    np.testing.assert_equal(batched.reset(seed=0), separate.reset(seed=0))
    for actions in np.random.default_rng(0).integers(60, size=(7, 3, 8)):
        np.testing.assert_equal(batched.step(actions), separate.step(actions))


def test_the_environment_and_the_baselines_load_no_torch_or_matplotlib():
    script = (
        "import sys, lora_env, agents.baselines; lora_env.parallel_env('tiny').reset();"
        "sys.exit(bool({'torch', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
