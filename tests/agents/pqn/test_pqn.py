"""PQN on toy games with known answers."""

import numpy as np
import pytest
import torch

from agents.common import DivergedError
from agents.common.layout import plain_layout
from agents.pqn import Config, Learner
from tests.helpers.toy_games import Signal, Sowing

torch.set_num_threads(1)


def learner(game, seed=0, layout=None, **settings):
    usual = {"iterations": 60, "hidden": 16, "minibatches": 4, "learning_rate": 0.02}
    config = Config(
        **usual
        | {"epsilon_start": 1, "epsilon_end": 0.2, "horizon": None, "discount": 0.7}
        | settings
    )
    return Learner(game, layout or plain_layout(game.features, 2), config, seed)


def test_one_network_serves_any_number_of_agents():
    network = learner(Signal(), discount=0).train()
    crowd = Signal(100)
    np.testing.assert_array_equal(network.act(crowd.reset(0)), crowd.coin)


@pytest.mark.parametrize(("discount", "best"), [(0, 0), (0.7, 1)])
def test_it_gives_up_a_reward_now_for_a_greater_one_later(discount, best):
    network = learner(Sowing(), discount=discount).train()
    assert network.act(np.array([[[0.0], [1.0]]])).tolist() == [[best, best]]


@pytest.mark.parametrize(("terminates", "value"), [(True, 1), (False, 5)])
def test_only_a_truncation_bootstraps(terminates, value):
    class Steady(Signal):
        steps = 1

        def step(self, actions):
            return super().step(self.coin)

    Steady.terminates = terminates
    network = learner(Steady(), discount=0.8, iterations=100).train()
    values, _ = network(*network.inputs(np.ones((1, 1, 1))))
    assert values.max().item() == pytest.approx(value, rel=0.05)


def test_the_returns_mix_the_next_best_value_with_the_return_that_followed():
    trained = learner(Signal(), discount=0.5, q_lambda=0.25)
    rewards = torch.tensor([1.0, 2.0])
    best_values = torch.tensor([99.0, 8.0, 4.0])
    returns = trained._returns(
        rewards, best_values, torch.tensor([False, False]), torch.ones(2, dtype=bool)
    )
    assert returns.tolist() == [1 + 0.5 * (0.75 * 8 + 0.25 * 4), 2 + 0.5 * 4]


def test_it_never_explores_a_masked_action():
    class Strict(Signal):
        def step(self, actions):
            played.update(actions.ravel().tolist())
            return super().step(actions)

    played = set()
    layout = plain_layout(1, 3)._replace(masks=np.array([[True, False, True]]))
    learner(Strict(), layout=layout, iterations=3).train()
    assert played == {0, 2}


def test_a_resumed_learner_ends_as_one_that_never_stopped():
    straight, stopped, resumed, fresh = (learner(Signal(), 1, iterations=6) for _ in range(4))
    for _ in range(3):
        stopped.step()
    resumed.load_state(stopped.state())
    fresh.iterations = 3
    expected = straight.train().head.weight
    assert torch.equal(resumed.train().head.weight, expected)
    assert not torch.equal(fresh.train().head.weight, expected)


def test_a_loss_that_is_not_finite_stops_it():
    with pytest.raises(DivergedError, match="NaN"):
        learner(Signal(scale=np.nan)).train()
