"""The shortest use of the environment: every device acts at random."""

from lora_env import parallel_env

env = parallel_env("paper", channel=None)
observations, infos = env.reset(seed=0)
for index, agent in enumerate(env.agents):
    env.action_space(agent).seed(index)
while env.agents:
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    observations, rewards, terminations, truncations, infos = env.step(actions)

print(f"served: {env.metrics.served_share:.1%}")
print(f"share of bound: {env.metrics.served_ee / env.upper_bound:.3f}")
