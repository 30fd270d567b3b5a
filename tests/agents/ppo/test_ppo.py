"""PPO on toy games, each of which needs one of its features."""

import numpy as np
import pytest
import torch

from agents.common import DivergedError
from agents.common.attention import Attention
from agents.common.layout import plain_layout
from agents.ppo import Config, Learner
from lora_env import live_batch_env
from tests.helpers.toy_games import Neighbour, Recall, Signal, Sowing, Weather

torch.set_num_threads(1)


def learner(game, seed=0, **settings):
    config = Config(
        **{"iterations": 40, "hidden": 16, "epochs": 2, "minibatches": 2, "discount": 0} | settings
    )
    return Learner(game, plain_layout(game.features, 2), config, seed)


def share_named(actor, game):
    act, observations, named = actor.greedy(), game.reset(10**6), []
    for _ in range(game.steps):
        actions = act(observations)
        named.append(np.mean(actions == game.coin))
        observations = game.step(actions)[0]
    return np.mean(named)


def test_one_network_serves_any_number_of_agents_and_plays_the_same_in_numpy():
    actor, crowd = learner(Signal()).train(), Signal(100)
    assert share_named(actor, crowd) == 1
    np.testing.assert_array_equal(actor.network().greedy(actor.layout)(crowd.reset(0)), crowd.coin)


@pytest.mark.parametrize(
    ("game", "feature"), [(Recall, {"memory": "gru"}), (Neighbour, {"heads": 2})], ids=str
)
def test_a_feature_solves_the_game_that_needs_it(game, feature):
    plain, able = (learner(game(6), iterations=60, **more).train() for more in ({}, feature))
    assert share_named(plain, game(6)) < 0.75
    assert share_named(able, game(6)) > 0.97
    assert able.network() is None


def test_a_critic_that_sees_the_state_explains_what_no_agent_can():
    losses = {}
    for critic in ("local", "state"):
        trained = learner(Weather(), critic=critic, iterations=60, learning_rate=0.02)
        losses[critic] = [trained.step() for _ in range(60)][-1]["losses/value"]
    assert losses["state"] < 1 < 300 < losses["local"]
    assert share_named(trained.actor, Weather()) == 1


@pytest.mark.parametrize(("discount", "best"), [(0, 0), (0.7, 1)])
def test_it_gives_up_a_reward_now_for_a_greater_one_later(discount, best):
    act = learner(Sowing(), discount=discount).train().greedy()
    assert act(np.array([[[0.0], [1.0]]])).tolist() == [[best, best]]


def test_advantages_are_sums_of_errors_weighted_by_discount_and_lambda():
    trained = learner(Sowing(), discount=0.8, gae_lambda=0.5)
    for parameter in trained.critic.parameters():  # so that each error is the step's reward
        parameter.data.zero_()
    rollout = played(trained)
    rewards = rollout.observations[..., 0] + 0.3 * (rollout.actions == 0)
    expected = sum(0.4**step * earned for step, earned in enumerate(rewards))
    torch.testing.assert_close(rollout.advantages[0], expected)


def test_an_action_whose_probability_has_moved_past_the_clip_gives_no_gradient():
    trained = learner(Signal())
    rollout = played(trained)
    moved = rollout.log_probs - 0.5 * (rollout.advantages - rollout.advantages.mean()).sign()
    for log_probs, learns in ((moved, False), (rollout.log_probs, True)):
        trained._update(rollout._replace(log_probs=log_probs), 0)
        assert trained.actor.head.weight.grad.any() == learns


def test_where_nothing_is_to_be_gained_the_entropy_rises():
    trained = learner(Signal(), learning_rate=0.05)
    trained.actor.head.bias.data[1] = 2
    rollout = played(trained)
    indifferent = rollout._replace(advantages=0 * rollout.advantages)
    before, after = (trained._update(indifferent, 0.1)[2] for _ in range(2))
    assert after > before


def test_each_networks_gradient_is_cut_to_the_longest_allowed():
    trained = learner(Signal(scale=100), max_grad_norm=0.01)
    trained.step()
    for network in (trained.actor, trained.critic):
        gradient = torch.cat([parameter.grad.flatten() for parameter in network.parameters()])
        assert gradient.norm().item() == pytest.approx(0.01, rel=1e-3)


def test_the_learning_rate_falls_over_the_second_half():
    trained, rates = learner(Signal(), iterations=8, learning_rate=0.4), []
    trained._adam_step = (used := []).append
    for _ in range(8):
        trained.step()
        rates.append(used[-1])
    assert rates == pytest.approx([0.4] * 5 + [0.3, 0.2, 0.1])


def test_an_agent_attends_to_others_and_not_to_itself():
    attention, hidden = Attention(4, heads=2), torch.rand(1, 1, 2, 4)
    apart, together = (attention(hidden, torch.tensor([[[0.0, at]]])) for at in (9.0, 0.0))
    torch.testing.assert_close(apart, attention.out.bias.expand_as(apart))
    assert not torch.allclose(apart, together)


def test_attention_among_many_agents_does_not_depend_on_their_order():
    attention, hidden, position = Attention(4, 2), torch.rand(1, 1, 150, 4), torch.rand(1, 1, 150)
    order = torch.randperm(150)
    shuffled = attention(hidden[:, :, order], position[:, :, order])
    torch.testing.assert_close(shuffled, attention(hidden, position)[:, :, order])


def value_of_heads(trained):
    return trained.critic(trained.actor.torso(torch.ones(1, 1, 1, 1), None)[0], None, None).item()


def test_the_value_ends_at_a_termination():
    class Once(Signal):
        steps, terminates = 1, True

        def step(self, actions):
            return super().step(self.coin)

    trained = learner(Once(), discount=0.8, iterations=160, learning_rate=0.01)
    trained.train()
    assert value_of_heads(trained) == pytest.approx(1, rel=0.05)


def test_the_value_goes_on_past_a_truncation():
    class Steady(Signal):
        def step(self, actions):
            return super().step(self.coin)

    trained = learner(Steady(), discount=0.8, iterations=80, learning_rate=0.03)
    trained.train()
    assert value_of_heads(trained) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("settings", [{}, {"memory": "gru", "heads": 1}], ids=str)
def test_a_resumed_learner_ends_as_one_that_never_stopped(settings):
    straight, stopped, resumed, other = (
        learner(Signal(), seed, iterations=6, **settings) for seed in (1, 1, 1, 2)
    )
    for _ in range(3):
        stopped.step()
    resumed.load_state(stopped.state())
    heads = [one.train().head.weight for one in (straight, resumed, other)]
    assert (torch.equal(*heads[:2]), torch.equal(*heads[1:])) == (True, False)


def test_a_loss_that_is_not_finite_stops_it():
    with pytest.raises(DivergedError, match="NaN"):
        learner(Signal(scale=np.nan)).train()


def played(trained):
    trained._observations, trained._memory = trained._envs.reset(0), None
    trained._rate = trained.config.learning_rate
    return trained._play(np.random.default_rng(0))[0]


def test_within_a_cycle_nothing_is_discounted():
    trained = Learner(
        live_batch_env("meters", 1, devices=1), config=Config(discount=0.5, gae_lambda=1)
    )
    rewards = torch.zeros(40)
    rewards[19], rewards[39] = 1, 4
    assert (
        trained._advantages(
            rewards, torch.zeros(41), torch.zeros(40, dtype=bool), torch.ones(40, dtype=bool)
        ).tolist()
        == [3] * 20 + [4] * 20
    )
