"""The live game. A training is one job, and its policy is tested on networks that it never saw."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from agents.baselines import BASELINES
from agents.common import Layout, Network
from agents.compatibility import declared, observation_record
from agents.policies import (
    POLICIES,
    REFERENCES,
    Act,
    Needs,
    Policy,
    Weights,
    declare,
    estimator,
    layout_of,
    needs_of,
)
from lora_env import Scenario, Settings, live_batch_env, live_env
from lora_env.arrays import Float32Array, IntArray
from lora_env.envs import (
    DEVICE_REWARDS,
    FURTHER_OBSERVATIONS,
    LiveBatchEnv,
    Reward,
    as_played,
    check_drawn_links,
    device_kinds,
    live_settings,
    observation_size,
)
from lora_env.files import build_scenario
from lora_env.network import first_placeable_seed, task_version, without_cautions
from mmalora.games.episodes import play, started
from mmalora.games.fixed import as_fixed_policy
from mmalora.games.game import (
    NETWORKS,
    TEST_SEEDS,
    Game,
    JobSize,
    Played,
    Say,
    Scoring,
    policy_seed,
)
from mmalora.games.tasks import Task
from mmalora.reports.tables import LIVE_COLUMNS, LIVE_EXPLANATION
from mmalora.runs.comparisons import Attention
from mmalora.system.rows import Row

CURVE_SEED = 2**62  # of further validation networks
_CURVE_AGENTS = 640
# The tasks that no learner has solved, each with any reward that it must be learned from.
OPEN_TASKS = dict.fromkeys(("sync", "ration", "battery", "meters", "noisy")) | {"swarm": "team"}
_BANDITS = ("ucb", "ucb-factored", "exp3", "thompson", "epsilon-greedy", "win-stay")
TUNED = ("constant", "chirpstack", "adr_plus", "ack_rule", *_BANDITS)  # each also has a "-best"


def batch_of(
    task: Task, num_envs: int, reward: Reward = "selfish", **keywords: Any
) -> LiveBatchEnv:
    with without_cautions():  # they were given when the task was made
        return live_batch_env(task.source, num_envs, reward, **_keywords(task) | keywords)


def batch_for(needs: Needs, task: Task, num_envs: int) -> LiveBatchEnv:
    """Return the task's environments as a policy with these `needs` plays them."""
    frames = needs.frames_per_step if task.settings.decider == "server" else 1
    return batch_of(task, num_envs, frames_per_step=frames, observation=needs.observation)


def _keywords(task: Task) -> Row:
    return task.settings.model_dump() | {"mechanisms": task.mechanisms}


def envs_for(task: Task, agents: int) -> int:
    """Return how many environments hold that many agents, but at least one."""
    return max(agents // task.settings.devices, 1)


def play_policy(
    policy: Callable[..., Any], needs: Needs, task: Task, networks: int, reset_seed: int
) -> Played:
    """Play the game as the policy needs it. An oracle is given the batch, not the settings."""
    batch = batch_for(needs, task, networks)
    is_oracle = getattr(policy, "func", policy) in REFERENCES.values() or declared(
        policy, "takes_batch"
    )
    given = batch if is_oracle else batch.settings
    played = play(batch, reset_seed, lambda: started(policy, given, policy_seed(reset_seed), batch))
    scope = {None: "undeclared", True: "central", False: "local"}[declared(policy, "central")]
    stochastic = "drawn" if declared(policy, "draws") else None
    return played._replace(scope="reference" if is_oracle else scope, play=stochastic)


@dataclass(frozen=True)
class LiveProblem:
    """The tasks of one training, usually one: a `Problem`."""

    tasks: Sequence[Task]
    seed: int
    _widths: dict[tuple[str, ...], int] = field(default_factory=dict, compare=False)
    name = "shared"
    game = "live"
    first_training_seed = 0

    @property
    def further_observations(self) -> tuple[str, ...]:
        return tuple(FURTHER_OBSERVATIONS) * (self.tasks[0].settings.decider == "server")

    def observation_record(self, further: Sequence[str]) -> Row:
        return observation_record(further)

    def make_env(self, task: int, num_envs: int, reward: Reward, **keywords: Any) -> LiveBatchEnv:
        return batch_of(self.tasks[task], num_envs, reward, **keywords)

    def make_parallel_env(self, task: int, reward: Reward, **keywords: Any) -> Any:
        chosen = self.tasks[task]
        with without_cautions():
            return live_env(chosen.source, reward, **_keywords(chosen) | keywords)

    def layout(self, settings: Settings, observation: Sequence[str]) -> Layout:
        if (key := tuple(observation)) not in self._widths:
            space = batch_of(self.tasks[0], 1, observation=key).single_observation_space
            self._widths[key] = space.shape[0]
        return layout_of(settings, observation, self._widths[key])

    def policy_of(self, network: Network, observation: Sequence[str]) -> Policy:
        """Only a server's policy that observes nothing of a user's, nor a battery, is exported."""
        own = self.tasks[0].settings
        plain = self.layout(own, observation).features == observation_size(observation)
        if plain and own.decider == "server":
            return Weights(network, own, tuple(observation))

        @declare(observation=observation, central=False, decider=own.decider)
        def policy(settings: Settings, seed: int = 0) -> Act:
            return network.greedy(self.layout(settings, observation))

        return policy

    def curve_point(self, policy: Policy, needs: Needs, reward: Reward) -> Row:
        played = {
            task.preset: play_policy(policy, needs, task, envs_for(task, _CURVE_AGENTS), CURVE_SEED)
            for task in self.tasks
        }
        point = {f"charts/score_{name}": own.scores["score"] for name, own in played.items()}
        for key in ("score", "served_share"):
            point[key] = sum(own.scores[key] for own in played.values()) / len(played)
        return point

    def watch(self, policy: Policy, seed: int) -> tuple[Float32Array, Attention]:
        """The observations are those after half an episode."""
        batch = batch_of(self.tasks[0], 1, observation=needs_of(policy).observation)
        observations = batch.reset(TEST_SEEDS + seed)
        act = started(policy, batch.settings, policy_seed(TEST_SEEDS + seed), batch)
        for _ in range(batch.max_cycles // 2 * batch.steps_per_cycle):
            observations = batch.step(act(observations))[0]
        clocks_s = None if batch.settings.window_s is None else batch.true_clocks_s()[0]
        where = batch.scenario_of(0), np.arange(batch.num_agents), clocks_s
        return observations, Attention(observations[:0], *where)


class LiveGame:
    """See `Game` for what each member does."""

    name = "live"
    columns = LIVE_COLUMNS
    explanation = LIVE_EXPLANATION
    default_algorithm = "soft_q"
    default_methods: tuple[str, ...] = (
        *("learned", "estimator", "chirpstack", "chirpstack-best", "adr_plus", "adr_plus-best"),
        *("constant-best", "random", "open_loop", "true_state"),
        *("pacer", "ack_rule", *_BANDITS),  # only those that fit a task play it
    )
    benchmark_methods = default_methods
    default_presets: tuple[str, ...] = ("rural", "town", "jam")
    foreign_keywords = frozenset(
        {
            "channel_quota",
            "simulate",
            "packets_per_device",
            "demodulators",
            "adr_margin_db",
            "metrics",
        }
    )
    policies: Mapping[str, Callable[..., Any]] = {
        **POLICIES,
        "estimator-memoryless": functools.partial(estimator, memory=False),
        **{f"{name}-best": POLICIES[name] for name in TUNED},
        **REFERENCES,
        **{name: as_fixed_policy(method) for name, method in BASELINES.items()},
    }
    job_options: Mapping[str, tuple[Any, ...]] = {"reward": DEVICE_REWARDS}

    def __reduce__(self) -> str:
        return "LIVE"  # so that it is the same object in a worker

    def task(
        self, config: dict[str, Any], file: Path | None, given: Sequence[str], say: Say
    ) -> Task:
        config = {"preset": self.default_presets[0]} | config
        sited = "gateways_file" in config
        changes = {key: value for key, value in config.items() if key in Settings.model_fields}
        if sited:  # saved scenarios name a model and whether they hop, which a server ignores
            changes |= as_played(config)
        settings = live_settings(config["preset"], **changes)
        config |= as_played(config)
        if not sited:
            with without_cautions():
                check_drawn_links(settings)
            config["seed"] = first_placeable_seed(settings)
        scenario = build_scenario(
            config | {"gateways_drawn": False}, say if sited else lambda text: None
        )
        device_kinds(
            scenario.settings, scenario
        )  # refuses traffic that the duty cycle cannot carry
        return Task.of(scenario, file, given, live_settings(scenario.name))

    def describe_test(self, task: Task, seed: int) -> tuple[int, Row]:
        source = task.source if isinstance(task.source, str) else task.source.name
        facts = {"decider": task.settings.decider, "task_version": task_version(source)}
        return TEST_SEEDS + seed, facts

    def job_size(self, tasks: Sequence[Task]) -> JobSize:
        batches = [batch_of(task, NETWORKS) for task in tasks]  # each refuses one that is too large
        agents = max(task.settings.devices for task in tasks)
        return JobSize(
            1, agents, batches[0].single_observation_space.shape[0], len(batches[0].actions.sf)
        )

    def problems(
        self, tasks: Sequence[Task], seed: int, options: Row, channels: IntArray | None
    ) -> list[LiveProblem]:
        return [LiveProblem(tuple(tasks), seed)]

    def score(self, policy: Callable[..., Any], task: Task, seed: int, scoring: Scoring) -> Played:
        if declared(policy, "takes_network") and isinstance(task.source, Scenario):
            policy = functools.partial(policy, network=task.source)
        return play_policy(policy, needs_of(policy), task, scoring.networks, TEST_SEEDS + seed)


LIVE: Game = LiveGame()
