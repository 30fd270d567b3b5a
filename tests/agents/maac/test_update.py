"""The update's short cuts, each against the plain way."""

import sys

import pytest
import torch

from agents.maac import Config, Learner, ParallelCopies
from agents.maac.adam import Adam
from agents.maac.critic import Critic
from agents.maac.layers import activate
from agents.maac.policy import chances_of, sample
from tests.agents.maac.test_learner import Toy, learner

AGENTS, BATCH = 5, 7


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def scrambled(module):
    generator = seeded()
    for weights in module.parameters():
        weights.data.normal_(std=0.3, generator=generator)
    return module


def transitions():
    generator = seeded()
    seen = torch.randn(AGENTS, BATCH, 2, generator=generator)
    return seen, torch.randint(3, (AGENTS, BATCH), generator=generator)


def test_the_critic_attends_as_torchs_own_attention_does():
    critic = scrambled(Critic(AGENTS, 2, 3, Config(heads=4), seeded()))
    seen, actions = transitions()
    observed = critic.observed(seen)
    own = activate(observed.clone())
    encoded = activate(observed + critic.acted[actions + 3 * torch.arange(AGENTS)[:, None]])
    by_head = (
        part.view(AGENTS, BATCH, 4, -1).permute(1, 2, 0, 3)
        for part in (own @ critic.query, encoded @ critic.key, activate(encoded @ critic.value))
    )
    others = torch.nn.functional.scaled_dot_product_attention(*by_head, ~torch.eye(AGENTS).bool())
    hidden = activate(critic.body(torch.cat([own, others.permute(2, 0, 1, 3).flatten(2)], -1)))
    torch.testing.assert_close(critic(seen, actions), critic.lift(hidden) + critic.level(hidden))


@pytest.mark.parametrize("settings", [{}, {"attended": 3}, {"attention": "uniform"}], ids=str)
def test_the_critics_partial_passes_agree_with_its_whole_one(settings):
    critic = scrambled(Critic(AGENTS, 2, 3, Config(**settings), seeded()))
    seen, actions = transitions()
    values = critic(seen, actions, seeded())
    taken = critic.of_taken(critic.see(seen), actions, seeded())
    torch.testing.assert_close(taken, values.gather(-1, actions[..., None])[..., 0])
    lifts = critic.lifts(critic.see(seen).first(4), actions[:, :4], seeded())
    torch.testing.assert_close(lifts.diff(), values[:, :4].diff())


@pytest.mark.parametrize("gradient", ["exact", "sampled"])
def test_the_actors_slope_is_the_soft_policy_gradient(gradient):
    trained = learner(None, game={"agents": AGENTS}, gradient=gradient)
    critic, seen, temperature = scrambled(trained.critic), transitions()[0], 0.3
    logits = torch.randn(AGENTS, BATCH, 3, generator=seeded(1), requires_grad=True)
    trained._generator.manual_seed(2)
    slope, _, _ = trained._actor_slope(logits, critic.see(seen), temperature)

    actions, log_chances = sample(chances_of(logits), seeded(2)), logits.log_softmax(dim=-1)
    soft = critic(seen, actions).detach() - temperature * log_chances
    expected = (log_chances.exp() * soft).sum(dim=-1, keepdim=True)
    scored = (log_chances * (soft - expected).detach()).gather(-1, actions[..., None])
    (-(expected if gradient == "exact" else scored).mean()).backward()
    torch.testing.assert_close(slope, logits.grad, atol=1e-6, rtol=1e-4)


def test_adam_is_torchs_and_leaves_unused_weights_alone():
    ours, theirs = ([torch.ones(4, requires_grad=True) for _ in range(2)] for _ in range(2))
    adam, reference = Adam(ours, 0.1), torch.optim.Adam(theirs, 0.1)
    for _ in range(5):
        reference.zero_grad()
        for used, _unused in (ours, theirs):
            (used * torch.arange(4)).sin().sum().backward()
        adam.step()
        reference.step()
    torch.testing.assert_close(ours, theirs)


def test_the_environment_and_the_caller_keep_their_smallest_numbers():
    halves = []

    def pay(*_):
        halves.append(sys.float_info.min / 2 > 0)
        return 0.0

    Learner(ParallelCopies(lambda: Toy(pay), 32), Config(updates=2)).train()
    pay()
    assert set(halves) == {True}
