"""Connects the learners of the `agents` package to a job. Torch is loaded only when one runs."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import psutil
from pydantic import BaseModel

from agents import maac, ppo, pqn, soft_q
from agents.common.checkpoint import Arrays
from agents.common.config import ReplayConfig
from agents.common.layout import Layout
from agents.common.network import Network
from agents.policies import Act, Policy, declare
from agents.static_features import encoding_layout
from lora_env import InputError, Settings
from lora_env.arrays import Float32Array, IntArray
from lora_env.core import MAX_CYCLES
from mmalora.algorithms.curriculum import CurriculumOptions, shaped_env
from mmalora.algorithms.job import Job
from mmalora.results.rows import Row

MAX_AGENTS = 1000  # of a learner that replays joint transitions
_SOFT_Q_AGENTS = 320  # in an episode
_CYCLES_ON_A_NETWORK = 8  # of shared MAAC in the static game
_WORKER_BYTES = 500_000_000  # Python, torch and the compiled kernels
Config = TypeVar("Config", bound=BaseModel)
Replay = TypeVar("Replay", bound=ReplayConfig)


def learn(
    make: Callable[[Job], Any], load_policy: Callable[[Job, Arrays], Policy], job: Job
) -> Policy:
    """Train a learner to the end, from any checkpoint, and return its policy."""
    learner = make(job)
    if weights := job.initial_weights:
        try:
            learner.load_weights(weights)
        except (KeyError, RuntimeError, ValueError) as error:
            raise InputError(
                f"the weights of init do not fit this algorithm and task: {error}"
            ) from None
    job.restore(learner.load_state)

    def present_policy(settings: Settings, seed: int) -> Act:
        return load_policy(job, learner.weights())(settings, seed)

    def report(metrics: dict[str, float]) -> None:
        if hasattr(learner, "updates"):
            job.report(present_policy, metrics | {"update": learner.updates}, learner.progress)
        else:
            job.report(present_policy, metrics)

    report({})
    while learner.progress < 1 and not job.stopped:
        report(learner.step())
        if learner.progress < 1:
            job.save(learner.state)
    return load_policy(job, job.keep(learner.weights()))


def jobs_that_fit(options: Row, agents: int, features: int, actions: int) -> int:
    """Return how many jobs of a built-in learner fit in memory. Refuse one that cannot run."""
    if (device := options.get("torch_device", "cpu")) != "cpu":
        from agents.common.learner import torch_device

        try:
            torch_device(device)
        except ValueError as error:
            raise InputError(str(error)) from None
    parts = {}
    if "steps_per_update" in options:
        if agents > MAX_AGENTS:
            raise InputError(
                f"a job would have {agents:,} agents, and this learner's limit is {MAX_AGENTS:,}; "
                "lower devices, raise channels where devices do not hop, or use `mmalora plan`"
            )
        config = _config(ReplayConfig, {"updates": 10**9} | options)
        rows = max(config.batch_size, config.num_envs)
        # A checkpoint copies the buffer. The critics of MADDPG and QMIX read all agents' inputs.
        parts["buffer_size"] = 12 * config.replay_capacity * agents * (2 * features + 8)
        parts["batch_size or num_envs"] = (
            16 * rows * agents * (6 * config.hidden + 3 * actions + agents)
        )
        joint = agents * (features + actions) if "heads" not in options else 0
        parts["hidden"] = 20 * agents * config.hidden * (joint + 2 * config.hidden + 3 * actions)
    needed = _WORKER_BYTES + sum(parts.values())
    free: int = psutil.virtual_memory().available
    if parts and needed > free:
        raise InputError(
            f"training {agents} agents needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB is free; lower {max(parts, key=parts.__getitem__)}"
        )
    return int(max(free // needed, 1))


def _config(kind: type[Config], options: Row) -> Config:
    return kind(**{key: options[key] for key in options.keys() & kind.model_fields.keys()})


def _observation(job: Job) -> tuple[str, ...]:
    """Return the further observations. By default, actors that attend know when each sends."""
    options = job.options
    ppo_attends = "clip" in options and options["heads"]
    attends = ppo_attends or options.get("actor_attention", "none") != "none"
    default = ["timing"] if attends and job.further_observations else []
    return tuple(options.get("observation", default))


def _envs(job: Job, num_envs: int, **keywords: Any) -> Any:
    if job.game == "live":
        keywords["observation"] = _observation(job)
    return job.make_env(num_envs, **keywords)


def _for_replay(job: Job, kind: type[Replay], **keywords: Any) -> tuple[Any, Replay, int]:
    """Return a learner's arguments, with as many updates as fill the job's budget if it has one."""
    config = _config(kind, job.options)
    envs = _envs(job, config.num_envs, **keywords)
    if "updates" not in job.options:
        steps = -(-job.budget // (config.num_envs * envs.num_agents))
        waiting = (config.batch_size - 1) // config.num_envs  # the first update needs a whole batch
        updates = max((steps - waiting) // config.steps_per_update, 1)
        config = config.model_copy(update={"updates": updates})
    return envs, config, job.seed


def make_on_policy(package: Any, job: Job) -> Any:
    """Make the learner of PPO or PQN, with as many iterations as fill the job's budget."""
    config = _config(package.Config, job.options)
    envs = _envs(job, config.envs_for(_envs(job, 1).num_agents))
    steps = MAX_CYCLES * envs.steps_per_cycle * envs.num_envs * envs.num_agents
    config = config.model_copy(update={"iterations": -(-job.budget // steps)})
    return package.Learner(envs, _layout(job, job.settings), config, job.seed)


def _layout(job: Job, settings: Settings) -> Layout:
    return job.layout(settings, _observation(job))


def _loaded(weights: Arrays, part: str, kind: Callable[..., Any], *arguments: Any) -> Any:
    """Make a network, with the weights in that part of a checkpoint."""
    from agents.common.learner import SeededLayers, loaded

    with SeededLayers():
        return loaded(kind(*arguments), weights, part)


def _policy(job: Job, start: Callable[[Settings, int], Act], central: bool = False) -> Policy:
    draws = job.options.get("play") == "drawn"
    needs = declare(
        observation=_observation(job), central=central, decider=job.settings.decider, draws=draws
    )
    return needs(lambda settings, seed=0: start(settings, seed))


def make_replaying(package: Any, job: Job) -> Any:
    """Make the learner of MAAC, DQN or MADDPG, given its package."""
    return package.Learner(*_for_replay(job, package.Config))


def _actors(weights: Arrays) -> Any:
    from agents.common.learner import tensors_of

    return maac.Actors.from_state(tensors_of(weights, "policy"))


def load_actors(job: Job, weights: Arrays) -> Policy:
    """Return the policy of MAAC, DQN or MADDPG, which has a network for each agent."""
    actors = _actors(weights)
    agents, features = actors.body.weight.shape[:2]

    def act(observations: Float32Array) -> IntArray:
        if observations.shape[1] != agents:
            raise InputError(f"it has an actor for each of {agents} devices, and for no others")
        if observations.shape[2] != features:
            raise InputError(f"its actors observe {features} numbers, not {observations.shape[2]}")
        return np.asarray(actors.act(observations))

    return _policy(job, lambda settings, seed: act)


def maac_attention(job: Job, weights: Arrays, observations: Float32Array) -> Any:
    actors = _actors(weights)
    sizes = *actors.body.weight.shape[:2], actors.head.weight.shape[2]
    return _critic_attention(
        actors, weights, observations, maac.Critic, *sizes, _config(maac.Config, job.options)
    )


def _critic_attention(
    actors: Any, weights: Arrays, observations: Float32Array, *critic: Any
) -> Any:
    """Return the weights of a `critic`, a class and its arguments, under the likeliest actions."""
    import torch

    prepared = actors.prepare(observations)
    inputs = actors.inputs(torch.tensor(prepared).transpose(0, 1))
    actions = torch.from_numpy(actors.act_prepared(prepared, None)).T
    return _loaded(weights, "critic", *critic, torch.Generator()).attention(inputs, actions).numpy()


def _shared_layout(job: Job, settings: Settings) -> Layout:
    if job.game == "static" and not settings.has_custom_model:
        return encoding_layout(len(settings.spreading_factors), settings.power_levels)
    return _layout(job, settings)


def make_shared(job: Job) -> Any:
    # In the static game a near device earns a hundred times what a far one does.
    static: Row = {"normalize_reward": "device", "max_cycles": _CYCLES_ON_A_NETWORK}
    arguments = _for_replay(job, maac.SharedConfig, **static if job.game == "static" else {})
    return maac.Learner(*arguments, layout=_shared_layout(job, job.settings))


def _shared_actor(job: Job, weights: Arrays, settings: Settings) -> Any:
    config = _config(maac.SharedConfig, job.options)
    return _loaded(weights, "policy", maac.SharedActor, _shared_layout(job, settings), config)


def load_shared(job: Job, weights: Arrays) -> Policy:
    if not (network := _shared_actor(job, weights, job.settings).network()):
        return _policy(job, lambda settings, seed: _shared_actor(job, weights, settings).act, True)
    if job.game == "live":
        return job.policy_of(network, _observation(job))
    return _policy(job, lambda settings, seed: network.greedy(_shared_layout(job, settings)))


def shared_attention(job: Job, weights: Arrays, observations: Float32Array) -> Any:
    """Return the actor's weights if it attends, or else the critic's."""
    actor = _shared_actor(job, weights, job.settings)
    if actor.gather:
        return actor.attention(observations)
    config = _config(maac.SharedConfig, job.options)
    return _critic_attention(actor, weights, observations, maac.SharedCritic, actor.layout, config)


def _ppo_actor(job: Job, weights: Arrays, settings: Settings) -> Any:
    config = _config(ppo.Config, job.options)
    return _loaded(weights, "actor", ppo.Actor, _layout(job, settings), config)


def load_ppo(job: Job, weights: Arrays) -> Policy:
    draws = job.options.get("play") == "drawn"
    if (network := _ppo_actor(job, weights, job.settings).network()) and not draws:
        return job.policy_of(network, _observation(job))

    def start(settings: Settings, seed: int) -> Any:
        rng = np.random.default_rng(seed) if draws else None
        return _ppo_actor(job, weights, settings).play(rng)

    return _policy(job, start, central=job.options["heads"] > 0)


def ppo_attention(job: Job, weights: Arrays, observations: Float32Array) -> Any:
    if not job.options["heads"]:
        return None
    return _ppo_actor(job, weights, job.settings).attention(observations)


def load_pqn(job: Job, weights: Arrays) -> Policy:
    config = _config(pqn.Config, job.options)

    def start(settings: Settings, seed: int) -> Any:
        return _loaded(weights, "q_network", pqn.QNetwork, _layout(job, settings), config).act

    start(job.settings, 0)  # so that weights that do not fit are refused now
    return _policy(job, start)


def make_soft_q(job: Job) -> Any:
    config = _config(CurriculumOptions, job.options)
    examples = [_envs(job, 1, task=task) for task in range(len(job.tasks))]
    num_envs = [max(_SOFT_Q_AGENTS // env.num_agents, 1) for env in examples]
    if "updates" not in job.options:
        rows = max(count * env.num_agents for count, env in zip(num_envs, examples, strict=True))
        episodes = -(-job.budget // (MAX_CYCLES * examples[0].steps_per_cycle * rows))
        config = config.model_copy(update={"updates": episodes * config.updates_per_episode})

    def env_of(episode: int, rng: np.random.Generator) -> Any:
        task = episode % len(job.tasks)  # the tasks take turns
        make_env = functools.partial(_envs, job, num_envs[task], task=task)
        if job.game == "live" and job.settings.decider == "server":
            return shaped_env(make_env, job.tasks[task], config, rng)
        return make_env()

    return soft_q.Learner(env_of, _layout(job, job.settings), config, job.seed)


def load_soft_q(job: Job, weights: Arrays) -> Policy:
    return job.policy_of(Network.from_arrays(weights), _observation(job))
