"""The update's short cuts, each against the plain way."""

import sys

import pytest
import torch

from agents.common.actors import activate
from agents.common.term_head import draw
from agents.maac import Config, Learner, ParallelVectorEnv
from agents.maac.critic import Critic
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
    torch.testing.assert_close(
        critic(seen, actions), critic.advantage(hidden) + critic.level(hidden)
    )


@pytest.mark.parametrize("settings", [{}, {"attended": 3}, {"attention": "uniform"}], ids=str)
def test_the_critics_partial_passes_agree_with_its_whole_one(settings):
    critic = scrambled(Critic(AGENTS, 2, 3, Config(**settings), seeded()))
    seen, actions = transitions()
    values = critic(seen, actions, seeded())
    taken = critic.of_taken(critic.see(seen), actions, seeded())
    torch.testing.assert_close(taken, values.gather(-1, actions[..., None])[..., 0])
    advantages = critic.advantages(critic.see(seen).first(4), actions[:, :4], seeded())
    torch.testing.assert_close(advantages.diff(), values[:, :4].diff())


@pytest.mark.parametrize("gradient", ["exact", "sampled"])
def test_the_actors_slope_is_the_soft_policy_gradient(gradient, monkeypatch):
    trained = learner(None, game={"agents": AGENTS}, gradient=gradient)
    critic, seen, temperature = scrambled(trained.critic), transitions()[0], 0.3
    logits = torch.randn(AGENTS, BATCH, 3, generator=seeded(1), requires_grad=True)
    monkeypatch.setattr(trained.policy, "forward", lambda observations: logits.log_softmax(dim=-1))
    trained._generator.manual_seed(2)
    batch = {
        "observations": seen,
        "actions": transitions()[1],
        "absent": torch.zeros(AGENTS, BATCH).bool(),
    }
    (slope,) = torch.autograd.grad(
        trained._actor_loss(critic.see(seen), batch, temperature)[0], logits
    )

    log_probs = logits.log_softmax(dim=-1)
    actions = draw(log_probs.exp().detach(), seeded(2))
    soft = critic(seen, actions).detach() - temperature * log_probs
    expected = (log_probs.exp() * soft).sum(dim=-1, keepdim=True)
    scored = (log_probs * (soft - expected).detach()).gather(-1, actions[..., None])
    (-(expected if gradient == "exact" else scored).mean()).backward()
    torch.testing.assert_close(slope, logits.grad, atol=1e-6, rtol=1e-4)


def test_sampled_attention_masks_each_agents_own_entry():
    critic = scrambled(Critic(AGENTS, 2, 3, Config(attended=3), seeded()))
    seen, actions = transitions()
    drawn = torch.randperm(AGENTS, generator=seeded())[:3].tolist()
    before = critic(seen, actions, seeded())
    for agent in range(AGENTS):
        changed = actions.clone()
        changed[agent] = (changed[agent] + 1) % 3
        moved = (critic(seen, changed, seeded()) - before).abs().amax(dim=(1, 2)) > 1e-6
        assert moved.tolist() == [agent in drawn and other != agent for other in range(AGENTS)]


def test_targets_come_from_the_target_networks_which_trail_the_online_ones(monkeypatch):
    trained = learner(lambda *_: 0.0, game={"agents": AGENTS}, discount=0.5, target_rate=0.25)

    seen, actions = transitions()
    nobody = torch.zeros(AGENTS, BATCH).bool()
    batch = {
        "next_obs": seen,
        "actions": actions,
        "rewards": 0.0,
        "terminated": nobody,
        "absent": nobody,
    }
    monkeypatch.setattr("agents.maac.learner.td_loss", lambda values, targets, absent: targets)

    def targets():
        trained._generator.manual_seed(0)
        return trained._critic_loss(trained.critic.see(seen), batch, 0.1)

    before, start = targets(), [weights.clone() for weights in trained._targets.parameters()]
    scrambled(trained._networks)
    torch.testing.assert_close(targets(), before)
    monkeypatch.undo()
    trained.step()
    networks = trained._targets.parameters(), trained._networks.parameters(), start
    for target, online, old in zip(*networks, strict=True):
        torch.testing.assert_close(target, 0.75 * old + 0.25 * online)


def test_the_environment_and_the_caller_keep_their_smallest_numbers():
    halves = []

    def pay(*_):
        halves.append(sys.float_info.min / 2 > 0)
        return 0.0

    Learner(ParallelVectorEnv(lambda: Toy(pay), 32), Config(updates=2)).train()
    pay()
    assert set(halves) == {True}
