"""MAPPO from TorchRL, on the batched environment: one critic sees all agents."""

import torch
from scoring import make_batch, parse, report
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from agents.torchrl import BatchedEnv

flags = parse(__doc__, {"static": 60, "live": 200})
batch = make_batch(flags.live, num_envs=4)
env = BatchedEnv(batch, seed=0)
features, actions = batch.single_observation_space.shape[0], int(batch.single_action_space.n)


def network(outputs, key, centralized):
    layers = MultiAgentMLP(
        features,
        outputs,
        batch.num_agents,
        centralized=centralized,
        share_params=flags.live or centralized,
        num_cells=[64, 64],
    )
    return TensorDictModule(layers, [("node", "observation")], [("node", key)])


logits = network(actions, "logits", centralized=False)
actor = ProbabilisticActor(
    logits,
    in_keys=[("node", "logits")],
    out_keys=[env.action_key],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, network(1, "state_value", centralized=True), entropy_coeff=0.01)
loss.set_keys(
    reward=env.reward_key,
    action=env.action_key,
    value=("node", "state_value"),
    done=("node", "done"),
    terminated=("node", "terminated"),
)
loss.make_value_estimator(gamma=0.0, lmbda=0.0)  # a reward depends mostly on the present actions
optimiser = torch.optim.Adam(loss.parameters(), 3e-3)

for iteration in range(flags.iterations):
    optimiser.param_groups[0]["lr"] = 3e-3 * (1 - iteration / flags.iterations)
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        steps = env.rollout(batch.max_cycles, actor)
        for name in ("done", "terminated"):
            steps["next", "node", name] = steps["next", name][..., None, :].expand_as(
                steps["next", "node", "reward"]
            )
        loss.value_estimator(steps, params=loss.critic_network_params)
        # A central critic gives all agents one value, so each also gets its own baseline.
        steps["advantage"] -= steps["advantage"].mean(dim=1, keepdim=True)
    steps = steps.reshape(-1)
    for _ in range(4):
        for rows in torch.randperm(len(steps)).chunk(4):
            parts = loss(steps[rows])
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
            optimiser.step()

report(flags.live, lambda observations: logits.module(observations).argmax(dim=-1))
