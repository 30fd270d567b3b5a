"""MAPPO from TorchRL on one channel group: a shared actor, and a critic that sees all agents."""

import argparse

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from lora_env import parallel_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=40, help="rounds of 120 steps")
iterations = parser.parse_args().iterations
torch.manual_seed(0)
torch.set_num_threads(1)

lora = parallel_env("paper", channel=0, reward="difference")
env = PettingZooWrapper(lora, categorical_actions=True, seed=0)
agents, features = len(lora.possible_agents), lora.observation_space("node_0").shape[0]
actions = int(lora.action_space("node_0").n)


def network(outputs, key, centralized):
    layers = MultiAgentMLP(
        features, outputs, agents, centralized=centralized, share_params=True, num_cells=[64, 64]
    )
    return TensorDictModule(layers, [("node", "observation")], [("node", key)])


actor = ProbabilisticActor(
    network(actions, "logits", centralized=False),
    in_keys=[("node", "logits")],
    out_keys=[env.action_key],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
critic = network(1, "state_value", centralized=True)
loss = ClipPPOLoss(actor, critic, entropy_coeff=0.01)
loss.set_keys(
    reward=env.reward_key,
    action=env.action_key,
    value=("node", "state_value"),
    done=("node", "done"),
    terminated=("node", "terminated"),
)
loss.make_value_estimator(gamma=0.0, lmbda=0.0)  # a reward depends on the present actions alone
optimiser = torch.optim.Adam(loss.parameters(), 3e-3)

for _ in range(iterations):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        steps = env.rollout(120, actor, break_when_any_done=False)
        loss.value_estimator(steps, params=loss.critic_network_params)
        # A central critic gives all agents one value, so each also gets its own baseline.
        steps["advantage"] -= steps["advantage"].mean(dim=0)
    for _ in range(4):
        for rows in torch.randperm(len(steps)).chunk(4):
            parts = loss(steps[rows])
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
            optimiser.step()

with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
    env.rollout(lora.max_cycles, actor)
print(f"served: {lora.metrics.served_share:.1%}")
print(f"share of bound: {lora.metrics.served_ee / lora.upper_bound:.3f}")
