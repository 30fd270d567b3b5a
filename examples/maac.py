"""The paper's Algorithm 2, multi-actor-attention-critic (MAAC), in one file.

Copy this file to try a variant. Equation numbers are the paper's. It enters a benchmark as it is:

    mmalora benchmark --algos examples.maac:train maac --presets paper

Options follow the name, as in `examples.maac:train,heads=4`. Tensors are [agent, batch, ...], so
that one batched matrix product runs all agents' own layers.
"""

import copy
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn
from torch.nn.functional import leaky_relu, one_hot


@dataclass
class Args:
    updates: int = 600  # gradient steps, with one step of all environments before each
    num_envs: int = 32
    buffer_size: int = 2000
    batch_size: int = 64
    learning_rate: float = 0.01
    discount: float = 0.0  # a reward depends on the present actions alone; the paper has 0.99
    target_rate: float = 0.01
    hidden: int = 32
    heads: int = 2
    temperature_start: float = 0.15  # the weight of the entropy falls geometrically
    temperature_end: float = 0.006


class AgentLinear(nn.Module):
    """A linear layer for each agent."""

    def __init__(self, agents, inputs, outputs, scale=1.0):
        super().__init__()
        weight = torch.empty(agents, inputs, outputs).uniform_(-scale, scale) / inputs**0.5
        self.weight = nn.Parameter(weight)
        self.bias = nn.Parameter(torch.zeros(agents, 1, outputs))

    def forward(self, inputs):
        return torch.baddbmm(self.bias, inputs, self.weight)


class Actors(nn.Module):
    """Each agent's policy, which reads only its own observation."""

    def __init__(self, agents, features, actions, hidden):
        super().__init__()
        self.body = AgentLinear(agents, features, hidden)
        self.head = AgentLinear(agents, hidden, actions, scale=0)

    def forward(self, observations):
        """Return the log-probabilities, as [agent, batch, action]."""
        return self.head(leaky_relu(self.body(observations))).log_softmax(dim=-1)


class Critics(nn.Module):
    """Each agent's critic. All share the attention over the other agents."""

    def __init__(self, agents, features, actions, hidden, heads):
        super().__init__()
        self.actions, self.heads = actions, heads
        self.encode_own = AgentLinear(agents, features, hidden)
        self.encode = AgentLinear(agents, features + actions, hidden)
        self.query, self.key, self.value = (nn.Linear(hidden, hidden, bias=False) for _ in range(3))
        self.body = AgentLinear(agents, 2 * hidden, hidden)
        self.level = AgentLinear(agents, hidden, 1, scale=0)  # what all actions have in common
        self.head = AgentLinear(agents, hidden, actions, scale=0)
        # [agent, other] Who may attend to whom. Put a graph here to attend to neighbours only.
        self.register_buffer("mask", ~torch.eye(agents, dtype=torch.bool))

    def forward(self, observations, actions):
        """Return Q for each of an agent's actions, given the others', as [agent, batch, action]."""
        own = leaky_relu(self.encode_own(observations))
        both = torch.cat([observations, one_hot(actions, self.actions)], dim=-1)
        others = leaky_relu(self.encode(both))

        def by_head(tensor):  # to [batch, head, agent, unit]
            return tensor.unflatten(-1, (self.heads, -1)).permute(1, 2, 0, 3)

        query, key = by_head(self.query(own)), by_head(self.key(others))
        scores = query @ key.mT / key.shape[-1] ** 0.5
        weights = scores.masked_fill(~self.mask, -1e9).softmax(dim=-1) * self.mask  # Eq. 27
        gathered = weights @ by_head(leaky_relu(self.value(others)))  # Eq. 26
        gathered = gathered.permute(2, 0, 1, 3).flatten(2)
        hidden = leaky_relu(self.body(torch.cat([own, gathered], dim=-1)))
        return self.level(hidden) + self.head(hidden)  # Eq. 25


def sample(log_probs):
    """Return an action from each distribution."""
    chance = torch.rand(*log_probs.shape[:-1], 1)
    return (log_probs.exp().cumsum(dim=-1)[..., :-1] < chance).sum(dim=-1)


def greedy_policy(actors):
    """Return the policy that takes each agent's likeliest action."""

    @torch.no_grad()
    def act(observations):  # [env, agent, feature]
        return actors(torch.tensor(observations).transpose(0, 1)).argmax(dim=-1).T.numpy()

    return lambda settings, seed: act


def train(job):
    """Train the agents of one channel group, and return their policy."""
    args = Args(**job.options)
    torch.manual_seed(job.seed)
    envs = job.make_env(args.num_envs)
    agents, (features,) = envs.num_agents, envs.single_observation_space.shape
    sizes = agents, features, envs.single_action_space.n
    actors, critics = Actors(*sizes, args.hidden), Critics(*sizes, args.hidden, args.heads)
    online = nn.ModuleList([actors, critics])
    target_actors, target_critics = target = copy.deepcopy(online).requires_grad_(False)
    optimiser = torch.optim.Adam(online.parameters(), args.learning_rate, fused=True)

    # The replay buffer, as [agent, transition, ...].
    buffer_obs, buffer_next_obs = torch.zeros(2, agents, args.buffer_size, features)
    buffer_actions = torch.zeros(agents, args.buffer_size, dtype=torch.int64)
    buffer_rewards = torch.zeros(agents, args.buffer_size)
    stored = 0

    updates = min(args.updates, -(-job.budget // (args.num_envs * agents)))
    ended = True
    for update in range(updates):
        if job.stopped:
            break
        fall = (args.temperature_end / args.temperature_start) ** (update / updates)
        temperature = args.temperature_start * fall

        # Each agent acts on its own observation, and the transitions go into the buffer.
        if ended:
            obs = torch.tensor(envs.reset()).transpose(0, 1)
        with torch.no_grad():
            actions = sample(actors(obs))
        next_obs, rewards, ended = envs.step(actions.T.numpy())
        next_obs = torch.tensor(next_obs).transpose(0, 1)
        rows = torch.arange(stored, stored + args.num_envs) % args.buffer_size
        buffer_obs[:, rows], buffer_next_obs[:, rows] = obs, next_obs
        buffer_actions[:, rows] = actions
        buffer_rewards[:, rows] = torch.tensor(rewards.T / envs.reward_unit).float()
        stored += args.num_envs
        obs = next_obs

        rows = torch.randint(min(stored, args.buffer_size), (args.batch_size,))
        batch_obs, batch_actions = buffer_obs[:, rows], buffer_actions[:, rows]

        # Eq. 28: the critics regress on soft targets. An episode is truncated, so it bootstraps.
        y = buffer_rewards[:, rows]
        if args.discount:
            next_log_pi = target_actors(buffer_next_obs[:, rows])
            next_q = target_critics(buffer_next_obs[:, rows], sample(next_log_pi))
            y = y + args.discount * (next_log_pi.exp() * (next_q - temperature * next_log_pi)).sum(
                -1
            )
        q = critics(batch_obs, batch_actions).gather(-1, batch_actions[..., None])[..., 0]
        critic_loss = (q - y).square().mean()

        # Eq. 29: the soft policy gradient, as the expectation over each agent's own action.
        log_pi = actors(batch_obs)
        with torch.no_grad():
            pi = log_pi.exp()
            q = critics(batch_obs, sample(log_pi))
            baseline = (pi * q).sum(dim=-1, keepdim=True)  # Eq. 30
            advantage = q - baseline
        actor_loss = -(pi * log_pi * (advantage - temperature * log_pi.detach())).sum(-1).mean()

        optimiser.zero_grad()
        (critic_loss + actor_loss).backward()
        optimiser.step()
        if args.discount:
            for old, new in zip(target.parameters(), online.parameters(), strict=True):
                old.lerp_(new.detach(), args.target_rate)

        losses = {"losses/critic": critic_loss.item(), "losses/actor": actor_loss.item()}
        job.report(greedy_policy(actors), losses, done=update / updates)

    weights = {name: tensor.numpy() for name, tensor in actors.state_dict().items()}
    return load_policy(job, job.keep(weights))


def load_policy(job, weights):
    """Make the policy again from the weights that `train` has kept."""
    agents, features, hidden = np.shape(weights["body.weight"])
    actors = Actors(agents, features, np.shape(weights["head.weight"])[2], hidden)
    actors.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    return greedy_policy(actors)
