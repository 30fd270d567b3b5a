"""The paper's game. A training matches channels, and then has a job for each channel group."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from agents.baselines import BASELINES
from agents.common.layout import Layout, factored_layout
from agents.policies import Policy
from lora_env import (
    InputError,
    Scenario,
    Settings,
    batch_env,
    evaluate,
    match_channels,
    parallel_env,
    upper_bound,
)
from lora_env.arrays import IntArray, check_number, whole_copy
from lora_env.core import MAX_CYCLES
from lora_env.custom_model import actions_of
from lora_env.errors import blamed_on, warn
from lora_env.files.scenario_file import Say, build_scenario
from lora_env.matching import stage_one_allocation
from lora_env.metrics import alone, share_of_bound
from lora_env.network.allocation import check_allowed, groups_of
from lora_env.network.layout import first_placeable_seed, placeable_layout
from lora_env.network.presets import PRESETS
from lora_env.network.settings import DECLARED
from lora_env.static.batch import BatchEnv
from lora_env.static.game import playing_groups
from lora_env.static.rewards import REWARDS
from lora_env.user_code import FunctionName
from mmalora.games.game import Attention, Game, Problem, Scoring, Task, policy_seed, started
from mmalora.results.rows import Row, column, latest
from mmalora.results.scores import SIMULATED, devices_table, scores_of, simulated_scores

# The seeds of networks that no test uses: those of a learning curve, and those to train on.
_CURVE_SEEDS = (2**39, 2**39 + 1)
_TRAINING_SEEDS = 2**40
_LIVE_SETTINGS = [name for name in DECLARED if DECLARED[name].live]
# What the groups of a network add up to, in a point of the learning curve.
_SUMMED = (
    "env_steps",
    "agent_steps",
    "seconds",
    "cpu_s",
    "devices",
    "served",
    "served_ee",
    "system_ee",
    "upper_bound",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Group(Problem):
    """One channel group of a network.

    Attributes:
        scenario: The network.
        assignment: Each device's channel.
        channel: That of the group.
    """

    scenario: Scenario
    assignment: IntArray | None = None
    channel: int = 0

    def make_env(self, task: int = 0, parallel: bool = False, **keywords: Any) -> Any:
        keywords = {"assignment": self.assignment, "resample": self.assignment is None} | keywords
        return (parallel_env if parallel else batch_env)(self.scenario, self.channel, **keywords)

    def observation_record(self, further: Sequence[str]) -> Row:
        distances = [f"distance_{k}" for k in range(self.scenario.settings.gateways)]
        return {"features": ["pdr", "ee", *distances]}

    def layout(self, settings: Settings, observation: Sequence[str]) -> Layout:
        if settings.gateways != self.scenario.settings.gateways:
            raise InputError(
                f"it observes the distances to {self.scenario.settings.gateways} gateways"
            )
        return factored_layout(self._features, actions_of(self.scenario).places)

    @functools.cached_property
    def _features(self) -> int:
        return int(self.make_env(num_envs=1).single_observation_space.shape[0])

    def play(self, policy: Policy, **rewards: Any) -> tuple[BatchEnv, float]:
        """Run one episode. Return the environment at its last step, and the mean reward."""
        env = self.make_env(num_envs=1, **rewards)
        observations = env.reset(0)
        act = started(policy, env.settings, policy_seed(self.seed), env)
        earned = []
        for _ in range(env.max_cycles):
            observations, step_rewards, _ = env.step(act(observations))
            earned.append(step_rewards.mean())
        return env, float(np.mean(earned))

    def curve_point(self, policy: Policy, rewards: Row) -> Row:
        env, mean_reward = self.play(policy, **rewards)
        metrics = env.metrics()
        sums = {"devices": env.num_agents, "served": int(metrics.served.sum())}
        ee = {"served_ee": metrics.served_ee, "system_ee": metrics.system_ee}
        return _with_shares(
            sums | ee | {"upper_bound": env.upper_bound, "greedy_reward": mean_reward}
        )

    def watch(self, policy: Policy, seed: int) -> Attention:
        env = self.play(policy)[0]
        return Attention(
            env.state().reshape(1, env.num_agents, -1), self.scenario, env.device_indices
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledGroups(Group):
    """A channel group of a new network in each episode. Its `scenario` is an example.

    A preset's group is sampled alone, as a network of one channel. That is what a random matching
    gives, from which the paper's differs by a few swaps. Tests match the whole network.
    """

    matching: str
    tested_on: Task

    @functools.cached_property
    def _held_out(self) -> list[Group]:
        networks = {seed: _resampled(self.scenario, seed) for seed in _CURVE_SEEDS}
        return [
            groups_of_network(network, seed, self.matching)[0] for seed, network in networks.items()
        ]

    def curve_point(self, policy: Policy, rewards: Row) -> Row:
        points = [group.curve_point(policy, rewards) for group in self._held_out]
        return _with_shares({key: float(column(points, key).mean()) for key in points[0]})

    def watch(self, policy: Policy, seed: int) -> Attention:
        groups = groups_of_network(self.tested_on.network(seed), seed, self.matching)
        return groups[0].watch(policy, seed)


def _resampled(example: Scenario, first_seed: int) -> Scenario:
    """Return the first network like the example, from that seed on, that can be placed."""
    seeds = itertools.count(first_seed, len(_CURVE_SEEDS))
    drawn = example.gateways_drawn
    return example.resampled(
        placeable_layout(example.settings, seeds.__next__)[0] if drawn else first_seed
    )


def _with_shares(point: Row) -> Row:
    return point | {
        "share_of_bound": share_of_bound(point["served_ee"], point["upper_bound"]),
        "served_share": point["served"] / point["devices"],
    }


def groups_of_network(scenario: Scenario, seed: int, matching: IntArray | str) -> list[Group]:
    """Return the groups of a network, by a built-in rule, a user's function, or given channels."""
    settings = scenario.settings
    if isinstance(matching, FunctionName):
        with blamed_on(f"matching {matching}"):
            found = matching.function(scenario, seed)
            matching = whole_copy("its result", getattr(found, "channel", found))
            if matching.shape != (settings.devices,):
                raise InputError(
                    f"its result has shape {matching.shape}; it must be ({settings.devices},)"
                )
            check_allowed(settings, stage_one_allocation(scenario, matching), actions_of(scenario))
    elif isinstance(matching, str):
        matching = match_channels(scenario, seed, matching).channel
    channels = groups_of(settings, matching)
    task = Task(STATIC, scenario.name, scenario, settings)
    return [
        Group(
            [task],
            int(np.random.SeedSequence([seed, channel]).generate_state(1)[0]),
            f"channel_{channel}",
            scenario=scenario,
            assignment=channels,
            channel=channel,
        )
        for channel in np.unique(playing_groups(scenario, channels)).tolist()
    ]


def network_curve(curves: Sequence[list[Row]]) -> list[Row]:
    """Return a whole network's learning curve, from those of its groups."""
    points = []
    for mark in sorted({point["mark"] for curve in curves for point in curve}):
        parts = [latest(curve, "mark", mark) for curve in curves]
        sums = {key: sum(part[key] for part in parts) for key in _SUMMED if key in parts[0]}
        point = {key: parts[0][key] for key in ("update",) if key in parts[0]} | _with_shares(sums)
        point["reward"] = (
            float(column(parts, "greedy_reward") @ column(parts, "devices")) / sums["devices"]
        )
        point["episodes"] = sums["env_steps"] / len(parts) / MAX_CYCLES
        points.append(
            {key: point[key] for key in point if key not in ("devices", "served", "upper_bound")}
        )
    return points


class PapersGame(Game):
    """See `Game` for what each member does."""

    name = "static"
    default_methods = ("rcst", "distance", "adr", "ef_lora", "selfish", "search")
    benchmark_methods = (*default_methods, "maac", "maac-difference")
    default_presets = ("paper", "dense", "crowded")
    foreign_keywords = frozenset(["networks", "mechanisms", *_LIVE_SETTINGS])
    policies = BASELINES
    job_options: ClassVar = {
        "reward": "paper",
        "reward_weight": None,
        "matching": "paper",
        "resample": None,
        "init": None,
    }
    rewards = REWARDS

    def network(self, config: Row, say: Say) -> tuple[Scenario, Settings]:
        about: list[str] = []
        # A saved network stands for itself, even if a preset once sampled it.
        scenario = self.changed(
            build_scenario(config | {"gateways_drawn": False}, about.append), {}
        )
        for line in about:
            say(line)
        return scenario, PRESETS[scenario.name]

    def changed(self, scenario: Scenario, changes: Row) -> Scenario:
        scenario = scenario.with_settings(**changes) if changes else scenario
        scenario.settings.refuse_live_only()
        for name in ("drift_db", "drift_correlation"):
            if getattr(scenario.settings, name) != getattr(PRESETS[scenario.name], name):
                warn(f"{name} has no effect outside the live game")
        return scenario

    def describe_test(self, task: Task, seed: int) -> Row:
        scenario = task.network(seed)
        reachable = float(np.mean(alone(scenario).pdr.max(axis=1) >= scenario.pdr_floor))
        return {
            "test_seed": seed,
            "upper_bound": upper_bound(scenario),
            "reachable_share": reachable,
        }

    def job_size(self, task: Task) -> tuple[int, int, int]:
        settings = task.settings
        actions = actions_of(
            task.network(first_placeable_seed(settings) if isinstance(task.source, str) else 0)
        )
        groups = 1 if "channel" in actions.components else settings.groups
        return -(-settings.devices // groups), 2 + settings.gateways, len(actions.numbers)

    def problems(
        self, tasks: Sequence[Task], seed: int, options: Row, channels: IntArray | None
    ) -> Sequence[Problem]:
        (task,) = tasks
        if not options.get("resample"):
            return groups_of_network(
                task.network(seed), seed, options["matching"] if channels is None else channels
            )
        example = task.source
        if isinstance(example, str):
            agents = self.job_size(task)[0]
            settings = task.settings
            if agents < settings.devices:
                settings = settings.replace(devices=agents, channels=1, channel_quota=None)
            example = Scenario.drawn(settings, example, first_placeable_seed(settings))
        example = _resampled(example, _TRAINING_SEEDS)
        trained_on = replace(task, source=example, settings=example.settings)
        keywords: Row = {"scenario": example, "matching": options["matching"], "tested_on": task}
        return [SampledGroups([trained_on], seed, first_training_seed=_TRAINING_SEEDS, **keywords)]

    def score(self, policy: Callable[..., Any], task: Task, seed: int, scoring: Scoring) -> Row:
        scenario = task.network(seed)
        allocation = policy(scenario, seed)
        check_allowed(scenario.settings, allocation, actions_of(scenario))
        metrics = evaluate(scenario, allocation)
        row = scores_of(scenario, metrics)
        for key, name in scoring.metrics.items():
            with blamed_on(f"metric {name}"):
                found = name.function(scenario, allocation, metrics)
                if np.shape(found) or np.asarray(found).dtype.kind not in "biuf":
                    raise InputError(f"it returned {found!r:.60}, where one number is needed")
                row[key] = check_number("its result", found)
        if packets := scoring.packets_per_device:
            counted = simulated_scores(
                scenario, allocation, metrics, packets, seed, scoring.demodulators
            )
            row |= {SIMULATED + key: value for key, value in counted.items()}
        return row | {"devices_table": devices_table(scenario, allocation, metrics)}


STATIC = PapersGame()
