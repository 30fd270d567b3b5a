"""The live game's vector environment, which joins the parts of a step."""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from lora_env.arguments import Reward, Source, check_keywords, reward_function, scenario_file
from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.consumption import spending
from lora_env.core import MAX_CYCLES, Core, Seeds, checked_seed, end_to_end
from lora_env.errors import InputError, ResetNeededError, blamed_on
from lora_env.live import options
from lora_env.live.actions import FRAMES, live_actions
from lora_env.live.device_play import DevicePlay
from lora_env.live.mechanisms.host import (
    BUILT_IN,
    Mechanisms,
    as_columns,
    mechanism_names,
)
from lora_env.live.observation import (
    FURTHER_OBSERVATIONS,
    LIMIT,
    Further,
    further_observations,
)
from lora_env.live.reward import COMMAND_PRICE, DEVICE_REWARDS, LIVE_REWARDS, Round
from lora_env.live.server_play import ServerPlay
from lora_env.live.world import World
from lora_env.metrics import Metrics
from lora_env.network.advice import warn_of_cells
from lora_env.network.allocation import Allocation
from lora_env.network.layout import check_law_reaches
from lora_env.network.links import LinkTable
from lora_env.network.presets import TASK_REWARDS, preset_name
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MIN_SF
from lora_env.user_code import FunctionName

_HIDDEN_FEATURES = 3
# These tell the generators from all others of the same seed.
_EPISODE_STREAM = 7
_FORK_STREAM = 8


class LiveBatchEnv(Core):
    """Many environments of the live game, as arrays, each on a network of its own.

    Observations, actions and rewards are those of `live_env`, as [env, agent, ...]. A step after a
    truncation ignores its actions, begins the next episode, and earns nothing.

    Args:
        scenario: A preset's name or a `Settings`, for a new network in each episode; a `Scenario`;
            or its file.
        num_envs: The number of environments.
        reward: `difference`, `selfish`, `team`, `priced`, `ack`, or a function of a `Round`. The
            default is `difference`, unless the task defines another reward, as `team40` does.
        max_cycles: The rounds in an episode.
        seed: Seeds a first `reset` that is given none.
        frames_per_step: Under a server, 20 or a divisor of it. Devices decide at every frame.
        observation: What is appended to the plain observation: "frames", "timing", and functions of
            the plain observations [env, agent, feature].
        mechanisms: Classes that change the world from round to round.
        threads: Among how many threads the environments are shared. No result depends on it.
        **settings: Any settings, which change those of the preset.

    Attributes:
        num_envs: The number of environments.
        num_agents: The number of agents in each.
        single_observation_space: One agent's observation space.
        single_action_space: One agent's action space.
        terminates: Whether an episode's end is a termination, and no truncation.
        settings: The game's `Settings`.
    """

    restart_takes_a_step = True

    def __init__(
        self,
        scenario: Source | Settings = "rural",
        num_envs: int = 32,
        reward: Reward | None = None,
        *,
        max_cycles: int = MAX_CYCLES,
        seed: int | None = None,
        frames_per_step: int | None = None,
        observation: Further = (),
        mechanisms: Mechanisms = (),
        threads: int = 1,
        **settings: Any,
    ) -> None:
        super().__init__(num_envs, max_cycles, seed, threads)
        if isinstance(scenario, Settings):
            scenario, settings = options.as_preset(scenario, settings)
        check_keywords(LiveBatchEnv, scenario, settings)
        if path := scenario_file(scenario):
            scenario, settings = options.live_source(path, settings)
        source = cast(Scenario | str, scenario)
        self.settings = options.live_settings(source, **settings)
        if reward is None:
            task = preset_name(source) if isinstance(source, str) else source.name
            reward = TASK_REWARDS.get(task, "difference")
        by_server = self.settings.decider == "server"
        if by_server and reward == "ack":
            raise InputError('reward "ack" is paid to devices that decide; give decider="device"')
        self.reward = reward
        self.reward_function = reward_function(
            reward, LIVE_REWARDS if by_server else DEVICE_REWARDS
        )
        self.frames_per_step = options.checked_frames_per_step(
            frames_per_step, self.settings.decider
        )
        self.steps_per_cycle = FRAMES // self.frames_per_step
        self.observation = further_observations(observation)
        if not by_server and (names := sorted(FURTHER_OBSERVATIONS.keys() & self.observation)):
            raise InputError(f"observation {names[0]!r} is a server's, and here the devices decide")
        self.mechanisms = mechanism_names(mechanisms)
        self.num_agents = self.settings.devices
        self.terminates = self.settings.battery_j is not None  # spare charge is worth nothing
        self.actions = live_actions(self.settings)
        self._make_play(source)
        self._make_spaces()

    def _make_play(self, source: Scenario | str) -> None:
        settings = self.settings
        with_effects = any((self.mechanisms, *(getattr(settings, name) for name in BUILT_IN)))
        options.check_memory(settings, self.num_envs, with_effects)
        if isinstance(source, Scenario):
            source = dataclasses.replace(source, settings=settings)
            options.check_motion(source)
        else:
            source = preset_name(source)
            check_law_reaches(settings)
            warn_of_cells(settings)
        self._world = World(settings, source, self.num_envs)
        kind = ServerPlay if settings.decider == "server" else DevicePlay
        self._play = kind(self._world, self.mechanisms)
        self._traffic = self._play.traffic
        self._round = self._play.metrics

    def _make_spaces(self) -> None:
        """What a user's code observes is not limited. Its width is found by a trial episode."""
        play = self._play
        self._widths = dict[int, int]()
        own = [name for name in self.observation if isinstance(name, FunctionName)]
        limits = [np.full(part.shape[-1], LIMIT) for part in play.observe(self.observation)]
        if own or play.host.may_observe:
            self.begin(np.ones(self.num_envs, bool), 0)
            self._world.streams.clear()
            limits += [np.full(width, np.inf) for width in self._widths.values()]
            for number, width in play.host.widths.items():
                limits.append(np.full(width, np.inf if number < play.host.own else LIMIT))
        high = np.concatenate(limits, dtype=np.float32)
        self.single_observation_space = spaces.Box(-high, high, dtype=np.float32)
        self.single_action_space = spaces.Discrete(len(self.actions.sf))
        high = np.pad(high, (0, _HIDDEN_FEATURES), constant_values=LIMIT)
        self.single_state_space = end_to_end(spaces.Box(-high, high), self.num_agents)

    def begin(self, mask: BoolArray, seeds: Seeds) -> Float32Array:
        for env in np.flatnonzero(mask).tolist():
            # One seed gives each environment a stream of its own; a list makes each a lone one.
            seed, stream = (seeds[env], 0) if isinstance(seeds, list) else (seeds, env)
            if seed is not None or env not in self._world.streams:
                self._seed(env, seed, stream, _EPISODE_STREAM)
        self._play.open(np.flatnonzero(mask), self.max_cycles, self.threads)
        return self._observations()

    def _seed(self, env: int, seed: int | None, *stream: int) -> None:
        """Give one environment new generators; without a `seed`, unpredictable ones."""
        entropy = None if seed is None else [seed, *stream]
        self._world.seed(env, entropy)
        self._play.host.seed(env, entropy)

    def advance(self, actions: IntArray) -> tuple[Float32Array, FloatArray, bool]:
        self._check_begun()
        play = self._play
        (over, truncated) = self.tick()
        playing = np.ones(self.num_envs, bool) if over is None else ~over
        wanted = np.ascontiguousarray(play.allowed[play.kinds.kind, actions])
        envs = np.flatnonzero(playing)
        play.send(envs, wanted, self.frames_per_step, self.max_cycles, self.threads)
        play.wanted = wanted
        if over is not None:
            play.open(np.flatnonzero(over), self.max_cycles, self.threads)
        return self._observations(), self._rewards(playing), truncated

    def _rewards(self, playing: BoolArray) -> FloatArray:
        """All but `ack` are paid at a round's end."""
        if self.reward == "ack":
            return cast(DevicePlay, self._play).ack_rewards() * playing[:, None]
        score = self._round["score"]
        paid = (playing & (self._traffic.frame % FRAMES == 0))[:, None]
        if not paid.any():
            return np.zeros(score.shape)
        if self.reward_function:
            return np.asarray(paid * self.custom_rewards(self.last_round))
        if self.reward == "team":
            return np.repeat(paid * score.mean(axis=1, keepdims=True), self.num_agents, axis=1)
        if self.reward == "priced":
            score = score - COMMAND_PRICE * self._round["commands"]
        if self.reward != "selfish":
            score = score - self._round["harm"]
        return np.where(paid, score, 0.0)

    def _observations(self) -> Float32Array:
        parts = self._play.observe(self.observation)
        for number, name in enumerate(self.observation):
            if isinstance(name, FunctionName):
                with blamed_on(f"observation {name.short}"):
                    rows = name.function(parts[0].copy())
                    width = self._widths.get(number)
                    if np.shape(rows)[:1] != (self.num_envs,):
                        raise InputError(
                            f"its result has shape {np.shape(rows)}; it must be [env, agent] or "
                            "[env, agent, feature], as the observations that it is given are"
                        )
                    parts.append(as_columns("an env's result", rows, self.num_agents, width))
                self._widths[number] = parts[-1].shape[-1]
        if self._play.host.names:
            parts += self._play.host.observe(self.num_envs)
        return np.concatenate(parts, axis=-1, dtype=np.float32) if parts[1:] else parts[0]

    def redraw_future(self, seed: int | None) -> None:
        self._first_seed = seed = checked_seed(seed)
        for env in self._world.streams:
            self._seed(env, seed, env, _FORK_STREAM)
            if frame := int(self._traffic.frame[env]) % FRAMES:
                self._world.redraw_from(env, frame)
            self._play.host.call("forked", env)

    def _check_begun(self) -> None:
        if not self._begun:
            raise ResetNeededError("call reset() first")

    def action_masks(self) -> BoolArray:
        """Return [env, agent, action], False where the duty cycle turns an action into another."""
        own = self._play.allowed == np.arange(len(self.actions.sf))
        return np.tile(own[self._play.kinds.kind], (self.num_envs, 1, 1))

    @property
    def last_round(self) -> Round:
        """The metrics of the latest whole round."""
        self._check_begun()
        return Round(*(self._round[name].copy() for name in Round._fields))

    @property
    def scenarios(self) -> list[Scenario]:
        """Each environment's network. A policy is not given this."""
        return [self.scenario_of(env) for env in range(self.num_envs)]

    def scenario_of(self, env: int) -> Scenario:
        self._check_begun()
        return self._world.scenario(env)

    def true_links(self) -> LinkTable:
        """[env, agent, gateway] As expected in the coming round. A policy is not given this."""
        self._check_begun()
        return self._world.expected_links()

    def true_clocks_s(self) -> FloatArray:
        """[env, agent] When in the period each device sends. A policy is not given this."""
        self._check_begun()
        return self._world.clock_s.copy()

    def true_channel_loss(self) -> FloatArray:
        """[env, channel] What foreign traffic destroyed lately. A policy is not given this."""
        self._check_begun()
        loss = self._world.channel_loss
        return loss.copy() if len(loss) else np.zeros((self.num_envs, self.settings.channels))

    def infos(self, names: Sequence[str]) -> dict[str, dict[str, Any]]:
        self._check_begun()
        last = self._round[0]
        columns = last["score"].tolist(), last["arrived"].tolist(), last["energy_mj"].tolist()
        return {
            name: {"score": score, "pdr": arrived / FRAMES, "energy_mj": energy_mj}
            for name, score, arrived, energy_mj in zip(names, *columns, strict=True)
        }

    def state(self) -> Float32Array:
        """Return each agent's observation, and its best link's true level, fading and loss."""
        links = self.true_links()
        best = links.gain_db.argmax(axis=-1)[..., None]
        gain_db, fading_db, loss = (np.take_along_axis(table, best, -1) for table in links)
        snr_db = gain_db + self.settings.max_tx_power_dbm - self.settings.noise_dbm
        hidden = np.concatenate([snr_db / 20, fading_db / 2.5 - 1, 10 * loss], axis=-1)
        state = np.concatenate([self._observations(), hidden.clip(-LIMIT, LIMIT)], axis=-1)
        return state.reshape(self.num_envs, -1).astype(np.float32)

    def team_scores(self) -> tuple[FloatArray, FloatArray]:
        """[env] The mean score, which is 0 within a round, and the latest round's served share."""
        self._check_begun()
        paid = self._traffic.frame % FRAMES == 0
        return paid * self._round["score"].mean(axis=1), self._round["served"].mean(axis=1)

    def allocation(self, index: int = 0) -> Allocation:
        """Return the settings of one environment's devices at the end of the latest round.

        Args:
            index: Which of the environments.

        Returns:
            Their channels, SFs and powers. A device that hops has channel 0.
        """
        index = self.checked_index(index)
        table = self.actions
        action = self.last_round.action[index]
        return Allocation(table.channel[action], table.sf[action], table.tx_power_dbm[action])

    def metrics(self, index: int = 0) -> Metrics:
        """Return how one environment's devices did in the latest round.

        Args:
            index: Which of the environments.

        Returns:
            Their metrics, by counted frames.
        """
        index = self.checked_index(index)
        last = self.last_round
        scenario = self.scenario_of(index)
        spent = spending(scenario, scenario.packet_rate_hz, last.energy_mj[index] / FRAMES / 1000)
        bits = spent.bits * last.arrived[index]
        energy_mj = last.energy_mj[index]
        ee_bits_per_j = 1000 * bits / np.where(energy_mj, energy_mj, 1)
        pdr = last.arrived[index] / FRAMES
        return Metrics(pdr, ee_bits_per_j, last.served[index], spending=spent)

    def draw(self, figure: Any, index: int = 0) -> None:
        from lora_env.maps import draw_overview, draw_timeline

        index = self.checked_index(index)
        host = self._play.host
        scenario = self.scenario_of(index)
        device_xy_m = host.views[index].device_xy_m if host.names else scenario.device_xy_m
        headline = f"round {self.cycles[index]}, score {self._round['score'][index].mean():.2f}"
        shown = self.allocation(index), self.metrics(index), headline
        axes = draw_overview(figure, scenario, device_xy_m, *shown, bottom=0.42)
        start_s, channel, used = self._play.latest_frame(index)
        on_air = start_s, used["airtime_s"], channel, used["sf"] + MIN_SF
        timeline = figure.add_axes((0.1, 0.14, 0.86, 0.19))
        draw_timeline(timeline, self.settings, *on_air, self._round["served"][index])
        host.call("draw", index, axes)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(loc="upper left", fontsize=8)


live_batch_env = LiveBatchEnv
