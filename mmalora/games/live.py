"""The live game. A training is one job, and its policy is tested on networks that it never saw."""

import functools
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from agents.baselines import BASELINES
from agents.common.layout import Layout
from agents.common.network import Network
from agents.compatibility import declared, observation_record
from agents.policies import POLICIES, REFERENCES, Act, Policy, Weights, layout_of, needs_of
from lora_env import (
    Allocation,
    Scenario,
    Settings,
    device_features,
    live_batch_env,
    live_env,
    live_features,
)
from lora_env.adapters.viewer import rgb_array
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.consumption import Battery, spending
from lora_env.core import MAX_CYCLES
from lora_env.custom_model import actions_of
from lora_env.errors import held_warnings
from lora_env.files.scenario_file import Say, build_scenario
from lora_env.live.actions import FRAMES, device_kinds
from lora_env.live.batch import LiveBatchEnv
from lora_env.live.observation import observation_size
from lora_env.live.options import as_played, live_settings
from lora_env.live.reward import DEVICE_REWARDS, Round
from lora_env.network.allocation import check_allowed
from lora_env.network.layout import check_law_reaches, first_placeable_seed
from lora_env.network.presets import task_version
from lora_env.network.settings import LIVE_ONLY
from mmalora.games.game import (
    NETWORKS,
    SPLITS,
    TEST_SEEDS,
    Attention,
    Game,
    Problem,
    Scoring,
    Task,
    policy_seed,
    started,
)
from mmalora.results.rows import Row, column

_CURVE_SEED = 2**62  # of further validation networks
_CURVE_AGENTS = 640
OPEN_TASKS = ("sync", "ration", "battery", "meters", "noisy", "team40")  # unsolved by any learner
_BANDITS = ("ucb", "ucb-factored", "exp3", "thompson", "epsilon-greedy", "win-stay")
# Each of these has a variant "-best".
TUNED = ("constant", "chirpstack", "adr_plus", "ack_rule", "ack_rule-idle", *_BANDITS)
_SCOPES = {None: "undeclared", True: "central", False: "local"}  # by a policy's `central`


def make_env(task: Task, parallel: bool = False, **keywords: Any) -> Any:
    """Make the vector environment of a task, or else its `ParallelEnv`."""
    keywords = vars(task.settings) | {"mechanisms": task.mechanisms} | keywords
    with held_warnings():  # they were given when the task was made
        return (live_env if parallel else live_batch_env)(task.source, **keywords)


def envs_for(task: Task, agents: int) -> int:
    """Return how many environments hold that many agents, but at least one."""
    return max(agents // task.settings.devices, 1)


def episode(
    policy: Callable[..., Any], task: Task, networks: int, reset_seed: int
) -> Iterator[tuple[LiveBatchEnv, Float32Array, Round]]:
    """Run a policy for an episode, and yield the state after the reset and after each round."""
    needs = needs_of(policy)
    frames = needs.frames_per_step if task.settings.decider == "server" else 1
    batch = make_env(task, num_envs=networks, frames_per_step=frames, observation=needs.observation)
    observations = batch.reset(reset_seed)
    yield batch, observations, batch.last_round
    act = started(
        policy, batch if _is_oracle(policy) else batch.settings, policy_seed(reset_seed), batch
    )
    for _ in range(batch.max_cycles):
        for _ in range(batch.steps_per_cycle):
            observations = batch.step(act(observations))[0]
        last = batch.last_round
        # The plug-ins' bench knows which frames were empty.
        yield batch, observations, act.amend(last, observations) if hasattr(act, "amend") else last


def _is_oracle(policy: Callable[..., Any]) -> bool:
    """Return whether a policy is given the environments, and not only their settings."""
    return getattr(policy, "func", policy) in REFERENCES.values() or bool(
        declared(policy, "takes_batch")
    )


def score_episode(policy: Callable[..., Any], task: Task, networks: int, reset_seed: int) -> Row:
    """Return a policy's scores, and the trace of one device."""

    def snr_db(observations: Float32Array) -> FloatArray:
        if task.settings.decider == "server":
            return live_features(observations, ())["snr_mean_db"]
        return device_features(observations)["ack_snr_db"]

    rounds = episode(policy, task, networks, reset_seed)
    batch, observations, _ = next(rounds)
    # The traced device is weaker than three in four, so that there is something to see.
    device = np.argsort(snr_db(observations[0]))[batch.num_agents // 4]
    totals = np.zeros((8, networks, batch.num_agents))
    trace: list[Row] = []
    for _, observations, last in rounds:
        energy = last.energy_mj, last.energy_mj > 0
        counts = last.commands, last.downlinks, last.harm
        totals += last.score, last.served, last.arrived, *energy, *counts
        action = last.action[0, device]
        point = {
            key: getattr(batch.actions, key)[action].item()
            for key in ("sf", "tx_power_dbm", "repeats")
        }
        point["snr_db"] = (
            float(snr_db(observations[0, device])) if last.arrived[0, device] else None
        )
        trace.append(point | {"round": len(trace) + 1, "served": bool(last.served[0, device])})
    means = totals / len(trace)
    overall = means.mean(axis=(1, 2)).tolist()
    score, served, arrived, energy_mj, _, commands, downlinks, harm = overall
    network = batch.scenario_of(0)  # all have the same traffic
    # A battery's life follows from what a device spends while it sends, not from its silence.
    spent = spending(
        network, network.packet_rate_hz, totals[3] / np.maximum(totals[4], 1) / FRAMES / 1000
    )
    return {
        "scope": "reference" if _is_oracle(policy) else _SCOPES[declared(policy, "central")],
        "play": "drawn" if declared(policy, "draws") else None,
        "score": score,
        "served_share": served,
        "pdr": arrived / FRAMES,
        # At least one frame counts as delivered, so that the cost is finite.
        "energy_per_frame_mj": energy_mj / max(arrived, 1 / len(trace) / means[0].size),
        "throughput_bps": float(means[2].mean(axis=0) / FRAMES @ (spent.bits * spent.rate_hz)),
        "battery_days": float(np.median(Battery().days(spent))),
        "commands": commands,
        "downlinks": downlinks,
        "harm": harm,
        "observation": "+".join(getattr(name, "short", name) for name in batch.observation)
        or "plain",
        "network_scores": " ".join(str(round(mean, 4)) for mean in means[0].mean(axis=1).tolist()),
        "trace": trace,
    }


def animation(policy: Policy, task: Task, seed: int, every: int = 1) -> bytes:
    """Return a GIF of an episode on a validation network, with a picture of `every` few rounds."""
    from PIL import Image

    rounds = itertools.islice(
        episode(policy, task, 1, TEST_SEEDS + SPLITS["validation"] + seed), 1, None, every
    )
    pictures = (Image.fromarray(rgb_array(batch, 0)) for batch, *_ in rounds)
    first, *rest = (picture.quantize(64, Image.Quantize.FASTOCTREE) for picture in pictures)
    data = io.BytesIO()
    first.save(data, "GIF", save_all=True, append_images=rest, duration=400 * every, loop=0)
    return data.getvalue()


def as_fixed_policy(method: Callable[..., Allocation]) -> Callable[..., Act]:
    """Turn a method of the static game into an oracle that allocates each live network once."""

    @functools.wraps(method, updated=())
    def policy(batch: LiveBatchEnv, seed: int = 0, **options: Any) -> Act:
        actions = {}
        for scenario in dict.fromkeys(batch.scenarios):
            usual = {name: Settings.model_fields[name].default for name in LIVE_ONLY}
            network = replace(scenario, settings=scenario.settings.replace(**usual))
            allocation = method(network, seed, **options)
            check_allowed(network.settings, allocation, actions_of(network))
            actions[scenario] = batch.actions.nearest(allocation.sf, allocation.tx_power_dbm)
            if not batch.settings.hopping:
                actions[scenario] += allocation.channel * batch.actions.pairs
        chosen = np.array([actions[scenario] for scenario in batch.scenarios])
        return lambda observations: chosen

    vars(policy)["takes_batch"] = True
    return policy


class LiveProblem(Problem):
    """The tasks of one training."""

    def make_env(self, task: int = 0, parallel: bool = False, **keywords: Any) -> Any:
        return make_env(self.tasks[task], parallel, **keywords)

    def observation_record(self, further: Sequence[str]) -> Row:
        return observation_record(further)

    def layout(self, settings: Settings, observation: Sequence[str]) -> Layout:
        widths = vars(self).setdefault("widths", {})
        if (key := tuple(observation)) not in widths:
            env = self.make_env(num_envs=1, observation=key)
            widths[key] = env.single_observation_space.shape[0]
        return layout_of(settings, observation, widths[key])

    def policy_of(self, network: Network, observation: Sequence[str]) -> Policy:
        """Return `Weights`, which can be exported, if a server observes nothing unusual."""
        settings = self.tasks[0].settings
        plain = self.layout(settings, observation).features == observation_size(observation)
        if plain and settings.decider == "server":
            return Weights(network, settings, tuple(observation))
        return super().policy_of(network, observation)

    def curve_point(self, policy: Policy, rewards: Row) -> Row:
        rows = [
            score_episode(policy, t, envs_for(t, _CURVE_AGENTS), _CURVE_SEED) for t in self.tasks
        ]
        point = {
            f"charts/score_{t.preset}": row["score"]
            for t, row in zip(self.tasks, rows, strict=True)
        }
        return point | {key: float(column(rows, key).mean()) for key in ("score", "served_share")}

    def watch(self, policy: Policy, seed: int) -> Attention:
        rounds = episode(policy, self.tasks[0], 1, TEST_SEEDS + seed)
        *_, (batch, observations, _) = itertools.islice(rounds, MAX_CYCLES // 2 + 1)
        clocks_s = None if batch.settings.window_s is None else batch.true_clocks_s()[0]
        return Attention(observations, batch.scenario_of(0), np.arange(batch.num_agents), clocks_s)


class LiveGame(Game):
    """See `Game` for what each member does."""

    name = "live"
    default_methods = benchmark_methods = (
        *("learned", "estimator", "chirpstack", "chirpstack-best", "adr_plus", "adr_plus-best"),
        *("constant-best", "random", "open_loop", "true_state"),
        *("pacer", "ack_rule", *_BANDITS),  # each is evaluated only on the tasks that it fits
    )
    default_presets = ("rural", "town", "jam")
    foreign_keywords = frozenset(
        {"channel_quota", "adr_margin_db", "metrics"}
        | {"simulate", "packets_per_device", "demodulators"}
    )
    policies: ClassVar = {
        **POLICIES,
        **{f"{name}-best": POLICIES[name] for name in TUNED},
        **REFERENCES,
        **{name: as_fixed_policy(method) for name, method in BASELINES.items()},
    }
    job_options: ClassVar = {"reward": "difference", "init": None}
    rewards = DEVICE_REWARDS

    def network(self, config: Row, say: Say) -> tuple[Scenario, Settings]:
        config = {"preset": self.default_presets[0]} | config
        sited = "gateways_file" in config
        changes = {key: config[key] for key in config.keys() & Settings.model_fields}
        config |= (played := as_played(config))
        # A saved scenario names a model and whether its devices hop, which a server ignores.
        settings = live_settings(config["preset"], **changes | played if sited else changes)
        if not sited:
            check_law_reaches(settings)
            config["seed"] = first_placeable_seed(settings)
        scenario = build_scenario(config | {"gateways_drawn": False}, say if sited else str)
        device_kinds(scenario.settings, scenario)  # refuses traffic beyond the duty cycle
        return scenario, live_settings(scenario.name)

    def changed(self, scenario: Scenario, changes: Row) -> Scenario:
        return replace(scenario, settings=live_settings(scenario, **changes))

    def describe_test(self, task: Task, seed: int) -> Row:
        version = task_version(getattr(task.source, "name", task.preset))
        return {
            "test_seed": TEST_SEEDS + seed,
            "decider": task.settings.decider,
            "task_version": version,
        }

    def job_size(self, task: Task) -> tuple[int, int, int]:
        batch = make_env(task, num_envs=NETWORKS)  # refuses a test that would not fit in memory
        return batch.num_agents, batch.single_observation_space.shape[0], len(batch.actions.sf)

    def problems(
        self, tasks: Sequence[Task], seed: int, options: Row, channels: IntArray | None
    ) -> Sequence[Problem]:
        return [LiveProblem(tasks, seed)]

    def score(self, policy: Callable[..., Any], task: Task, seed: int, scoring: Scoring) -> Row:
        if declared(policy, "takes_network") and isinstance(task.source, Scenario):
            policy = functools.partial(policy, network=task.source)
        return score_episode(policy, task, scoring.networks, TEST_SEEDS + seed)


LIVE = LiveGame()
