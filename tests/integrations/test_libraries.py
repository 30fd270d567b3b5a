import pytest

from lora_env import batch_env, env, live_aec_env, live_batch_env, live_env, parallel_env

pytestmark = pytest.mark.integration


@pytest.mark.parametrize("name", ["lora_env/Network-v0", "lora_env/LiveNetwork-v0"])
def test_torchrl_makes_the_gymnasium_adapters(name):
    from torchrl.envs import GymEnv

    assert len(GymEnv(name, scenario="tiny", categorical_action_encoding=True).rollout(50)) == 30
    assert len(GymEnv(name).rollout(3)) == 3


@pytest.mark.parametrize("make", [parallel_env, live_env])
def test_supersuit_skips_frames(make):
    import supersuit

    skipping = supersuit.frame_skip_v0(make("tiny"), (2, 2))
    skipping.reset(seed=0)
    steps = 0
    while skipping.agents:
        skipping.step(dict.fromkeys(skipping.agents, 3))
        steps += 1
    assert steps == 15


@pytest.mark.parametrize("make", [env, live_aec_env])
def test_supersuit_skips_turns(make):
    import supersuit

    skipping = supersuit.frame_skip_v0(make("tiny"), 2)
    skipping.reset(seed=0)
    turns = 0
    for _ in skipping.agent_iter():
        turns += not skipping.last()[3]
        skipping.step(None if skipping.last()[3] else 3)
    assert turns == 15 * len(skipping.possible_agents)


@pytest.mark.parametrize("make", [batch_env, live_batch_env])
def test_the_torchrl_environment_plays_as_the_batch_does(make):
    from torchrl.envs import check_env_specs

    from agents.torchrl import BatchedEnv

    check_env_specs(BatchedEnv(make("tiny", num_envs=3), return_state=True))
    steps = BatchedEnv(make("tiny", num_envs=3, max_cycles=4), seed=5).rollout(
        8, break_when_any_done=False
    )
    assert steps["next", "truncated"][0, :, 0].tolist() == [False, False, False, True] * 2
    assert not steps["next", "terminated"].any()
    twin = make("tiny", num_envs=3, max_cycles=4)
    for step, played in enumerate(steps.unbind(1)):
        if step % 4 == 0:
            assert (twin.reset(None if step else 5) == played["node", "observation"].numpy()).all()
        rewards = twin.step(played["node", "action"].numpy())[1]
        assert played["next", "node", "reward"][..., 0].numpy() == pytest.approx(rewards)


def test_supersuits_copies_of_a_seeded_environment_are_different_networks():
    import supersuit

    vector = supersuit.pettingzoo_env_to_vec_env_v1(live_env("town", seed=0))
    observations = supersuit.concat_vec_envs_v1(vector, 4, base_class="stable_baselines3").reset()
    assert len({one.tobytes() for one in observations.reshape(4, -1)}) == 4


def test_torchrl_takes_the_action_mask_from_the_batch_and_from_pettingzoo():
    from torchrl.envs import PettingZooWrapper, check_env_specs

    from agents.torchrl import BatchedEnv

    batched = BatchedEnv(live_batch_env("town", 2, devices=3), use_mask=True)
    check_env_specs(batched)
    wrapped = PettingZooWrapper(live_env("town", devices=3, action_mask=True), use_mask=True)
    for env_ in (batched, wrapped):
        assert (env_.rollout(3)["next", "node", "action_mask"].sum(-1) == 72).all()


def test_sb3_contrib_never_takes_a_masked_action():
    import gymnasium
    from sb3_contrib import MaskablePPO

    taken = []

    def note(action):
        taken.append(action)
        return action

    made = gymnasium.make("lora_env/LiveNetwork-v0", scenario="town", devices=3)
    watched = gymnasium.wrappers.TransformAction(made, note, made.action_space)
    MaskablePPO("MlpPolicy", watched, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(64)
    allowed = made.action_masks().reshape(3, -1)
    assert len(taken) == 64
    assert all(allowed[range(3), action].all() for action in taken)


@pytest.mark.parametrize("make", [parallel_env, live_env])
def test_skrl_knows_a_pettingzoo_environment(make):
    import torch
    from skrl.envs.wrappers.torch import wrap_env

    wrapped = wrap_env(make("tiny"))
    observations, _ = wrapped.reset()
    rewards = wrapped.step({name: torch.tensor([[3]]) for name in observations})[1]
    assert list(rewards) == wrapped.possible_agents
    assert wrapped.state() is not None
