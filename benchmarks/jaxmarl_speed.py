"""JaxMARL's environments on one core, for comparison: whole episodes of 128, with their resets.

    python -m venv .venv-jaxmarl && .venv-jaxmarl/bin/pip install jaxmarl
    taskset -c 0 .venv-jaxmarl/bin/python benchmarks/jaxmarl_speed.py

Each episode is one compiled scan under random actions, which is JaxMARL at its fastest.
"""

import time
from importlib import metadata

import jax
import jaxmarl
from jaxmarl.environments.smax import map_name_to_scenario

NUM_ENVS = 128


def agent_steps_a_second(env, steps):
    def step(state, key):
        keys = jax.random.split(key, env.num_agents + 1)
        actions = {
            name: env.action_space(name).sample(keys[k]) for k, name in enumerate(env.agents)
        }
        observations, state, rewards, _, _ = env.step(keys[-1], state, actions)
        # Summed, so that the compiler cannot leave them out.
        return state, sum(observations[name].sum() + rewards[name] for name in env.agents)

    def episode(key):
        return jax.lax.scan(step, env.reset(key)[1], jax.random.split(key, steps))[1]

    play, keys = jax.jit(jax.vmap(episode)), jax.random.split(jax.random.PRNGKey(0), NUM_ENVS)
    spans_s = []
    for _ in range(4):  # the first compiles
        began = time.perf_counter()
        play(keys).block_until_ready()
        spans_s.append(time.perf_counter() - began)
    return NUM_ENVS * env.num_agents * steps / min(spans_s)


if __name__ == "__main__":
    games = {
        "MPE simple spread, 40 agents": (
            jaxmarl.make("MPE_simple_spread_v3", num_agents=40, num_landmarks=40),
            25,
        ),
        "MPE simple spread, 3 agents": (jaxmarl.make("MPE_simple_spread_v3"), 25),
    }
    for name in ("3m", "27m_vs_30m"):
        scenario = map_name_to_scenario(name)
        games[f"SMAX {name}"] = jaxmarl.make("HeuristicEnemySMAX", scenario=scenario), 30
    print(*(f"{name} {metadata.version(name)}" for name in ("jaxmarl", "jax")))
    for name, (env, steps) in games.items():
        print(
            f"{name}: {agent_steps_a_second(env, steps) / 1e6:.3f} M agent-steps a second",
            flush=True,
        )
