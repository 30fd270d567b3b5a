"""The live game's array core: many copies, each on a network of its own."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import psutil
from gymnasium import spaces

from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.envs.arguments import Source, check_keywords, scenario_file
from lora_env.envs.core import Core, Seeds, end_to_end
from lora_env.envs.live.actions import FRAMES, MOST_REPEATS, fleet_of, live_actions
from lora_env.envs.live.air import Sending, radio_of, send
from lora_env.envs.live.history import FEATURES, HISTORY, LIMIT, History, observe
from lora_env.envs.live.tally import cheapest_mj, harm_done, menu_of, record
from lora_env.envs.live.world import World
from lora_env.errors import InputError, ResetNeededError, check_name, check_whole
from lora_env.files.scenario_file import load_scenario
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.links import LinkTable
from lora_env.network.presets import preset_name, preset_settings
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.back_off import FULL_POWER_AFTER, rates_lowered

LIVE_REWARDS = ("difference", "selfish", "team")
_HIDDEN_FEATURES = 3


class Round(NamedTuple):
    """What happened in the latest round, as [copy, agent]."""

    action: IntArray  # the setting that was really used
    commanded: BoolArray
    arrived: IntArray  # of 20 frames
    served: BoolArray
    energy_mj: FloatArray
    score: FloatArray
    harm: FloatArray  # the score that it cost the others; only under the `difference` reward


class LiveBatchEnv(Core):
    """`num_envs` copies of the live game. The arguments are those of `live_env`.

    A step after a truncation ignores its actions, begins the next episode, and earns nothing.
    """

    restart_takes_a_step = True

    def __init__(
        self,
        scenario: Source = "rural",
        num_envs: int = 32,
        reward: str = "difference",
        *,
        max_cycles: int = 30,
        seed: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(num_envs, max_cycles)
        check_name("reward", reward, LIVE_REWARDS)
        check_keywords(LiveBatchEnv, scenario, settings)
        if path := scenario_file(scenario):
            scenario, settings = _from_file(path, settings)
        scenario = cast(Scenario | str, scenario)
        self.reward, self.settings = reward, live_settings(scenario, **settings)
        _check_memory(self.settings, self.num_envs)
        self._source: Scenario | str
        if isinstance(scenario, Scenario):
            self._source = fixed = dataclasses.replace(scenario, settings=self.settings)
        else:
            self._source, fixed = preset_name(scenario), None
        self._first_seed = None if seed is None else check_whole("seed", seed, 0)
        self._fleet = fleet_of(self.settings, fixed)
        self._radio, self._menu = (
            radio_of(self.settings, fixed),
            menu_of(self.settings, self._fleet),
        )
        self.actions = live_actions(self.settings)
        self._opening = self.actions.number(self._fleet.max_sf, self.actions.level[-1], 1)
        self.num_agents = self.settings.devices
        self.single_observation_space = spaces.Box(-LIMIT, LIMIT, (len(FEATURES),), np.float32)
        self.single_action_space = spaces.Discrete(len(self.actions.sf))
        whole = spaces.Box(-LIMIT, LIMIT, (len(FEATURES) + _HIDDEN_FEATURES,), np.float32)
        self.single_state_space = end_to_end(whole, self.num_agents)
        shape = (self.num_envs, self.num_agents)
        self._rngs: dict[int, np.random.Generator] = {}
        self._worlds: dict[int, World] = {}
        self._history = History.empty(*shape)
        self._action, self._unheard = np.zeros((2, *shape), np.int64)  # the latter in rounds
        kinds = (np.int64, bool, np.int64, bool, float, float, float)
        self._round = Round(*(np.zeros(shape, kind) for kind in kinds))

    def begin(self, copies: BoolArray, seeds: Seeds) -> Float32Array:
        if not self._worlds and seeds is None:
            seeds = self._first_seed
        for copy in np.flatnonzero(copies).tolist():
            # One seed gives each copy a stream of its own; a list makes each a lone environment.
            seed, stream = (seeds[copy], 0) if isinstance(seeds, list) else (seeds, copy)
            if seed is not None or copy not in self._rngs:
                self._rngs[copy] = np.random.default_rng(
                    None if seed is None else [seed, stream, 7]
                )
        self._open(copies)
        self._play(copies, np.zeros(self._action.shape, bool))
        return self._observations()

    def advance(self, actions: IntArray) -> tuple[Float32Array, FloatArray, bool]:
        self._check_begun()
        over, truncated = self.tick()
        over = np.zeros(self.num_envs, bool) if over is None else over
        wanted = self._fleet.allowed[self._fleet.kind, actions]
        commanded = (self._unheard == 0) & (wanted != self._action) & ~over[:, None]
        self._change(np.where(commanded, wanted, self._action))
        self._open(over)
        self._play(np.ones(self.num_envs, bool), commanded)
        score = self._round.score
        if self.reward == "team":
            score = np.broadcast_to(score.mean(axis=1, keepdims=True), score.shape)
        return self._observations(), score - self._round.harm, truncated

    def _open(self, copies: BoolArray) -> None:
        """New networks, whose devices stand at the opening setting."""
        for copy in np.flatnonzero(copies).tolist():
            rng, scenario = self._rngs[copy], self._source
            if not isinstance(scenario, Scenario):
                scenario = Scenario.drawn(self.settings, scenario, int(rng.integers(2**63)))
            self._worlds[copy] = World(scenario, rng)
            self._action[copy] = self._opening
            self._unheard[copy] = self._history.length[copy] = 0

    def _change(self, action: IntArray) -> None:
        self._history.length[action != self._action] = 0
        self._action = action

    def _play(self, copies: BoolArray, commanded: BoolArray) -> None:
        actions, action, last = self.actions, self._action, self._round
        sf, power_dbm = actions.sf[action] - MIN_SF, actions.tx_power_dbm[action]
        repeats, needed = actions.repeats[action], self._menu.frames_needed
        each_mj = self._fleet.transmission_mj[self._fleet.kind, action]
        spent_mj = (FRAMES * repeats + commanded) * each_mj
        noise_dbm, cycles = self.settings.noise_dbm, self.cycles.tolist()
        for copy in np.flatnonzero(copies).tolist():
            world, sending = self._worlds[copy], Sending(sf[copy], power_dbm[copy], repeats[copy])
            draws, counter = world.next_round(), FRAMES * cycles[copy]
            fates, got_dbm = send(self._radio, world.links, draws, sending)
            last.arrived[copy] = arrived = record(
                self._history,
                copy,
                counter,
                fates,
                got_dbm,
                sending.repeats,
                world.meters,
                noise_dbm,
            )
            if not cycles[copy]:  # the opening round is not scored
                last.score[copy] = last.harm[copy] = 0
                continue
            at_stake = cheapest_mj(self._menu, world.links, draws) / spent_mj[copy]
            last.score[copy] = at_stake * (arrived >= needed)
            if self.reward == "difference":
                last.harm[copy] = harm_done(fates, sending.repeats, needed - arrived, at_stake)
        last.action[copies], last.commanded[copies] = action[copies], commanded[copies]
        last.energy_mj[copies], last.served[:] = spent_mj[copies], last.arrived >= needed
        self._unheard[copies] = np.where(last.arrived > 0, 0, self._unheard + 1)[copies]
        self._back_off(copies)

    def _back_off(self, copies: BoolArray) -> None:
        actions, action, uplinks = self.actions, self._action, FRAMES * self._unheard
        due = (uplinks >= FULL_POWER_AFTER) & copies[:, None]
        if due.any():
            slower = rates_lowered(uplinks) - rates_lowered(uplinks - FRAMES)
            sf = np.minimum(actions.sf[action] + slower, self._fleet.max_sf)
            louder = actions.number(sf, actions.level[-1], actions.repeats[action])
            self._change(np.where(due, self._fleet.allowed[self._fleet.kind, louder], action))

    def _observations(self) -> Float32Array:
        actions, action = self.actions, self._action
        return observe(
            self._history,
            sf=actions.sf[action],
            tx_power_dbm=actions.tx_power_dbm[action],
            repeats=actions.repeats[action],
            max_sf=self._fleet.max_sf,
            pdr_floor=self.settings.pdr_floor,
            unheard=self._unheard > 0,
        )

    def _check_begun(self) -> None:
        if not self._worlds:
            raise ResetNeededError("call reset() first")

    @property
    def last_round(self) -> Round:
        self._check_begun()
        copies: list[Any] = [array.copy() for array in self._round]
        return Round(*copies)

    @property
    def scenarios(self) -> list[Scenario]:
        """Each copy's network. A policy is not given this."""
        self._check_begun()
        return [self._worlds[copy].scenario for copy in range(self.num_envs)]

    def true_links(self) -> LinkTable:
        """[copy, agent, gateway], as expected in the coming round. A policy is not given this."""
        self._check_begun()
        tables = (self._worlds[copy].expected_links() for copy in range(self.num_envs))
        return LinkTable(*map(np.stack, zip(*tables, strict=True)))

    def infos(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        self._check_begun()
        last = self._round
        columns = last.score[0], last.arrived[0] / FRAMES, last.energy_mj[0]
        return {
            name: {"score": score, "pdr": pdr, "energy_mj": energy_mj}
            for name, score, pdr, energy_mj in zip(
                names, *(column.tolist() for column in columns), strict=True
            )
        }

    def state(self) -> Float32Array:
        """For each agent its observation, then its best link's true level, deviation and loss."""
        links = self.true_links()
        best = links.gain_db.argmax(axis=-1)[..., None]
        gain_db, fading_db, loss = (np.take_along_axis(table, best, -1) for table in links)
        snr_db = gain_db + self.settings.max_tx_power_dbm - self.settings.noise_dbm
        parts = self._observations(), snr_db / 20, fading_db / 2.5 - 1, 10 * loss
        state = np.concatenate(parts, axis=-1).clip(-LIMIT, LIMIT)
        return state.reshape(self.num_envs, -1).astype(np.float32)

    def team_scores(self) -> tuple[FloatArray, FloatArray]:
        self._check_begun()
        return self._round.score.mean(axis=1), self._round.served.mean(axis=1)

    def allocation(self, copy: int = 0) -> Allocation:
        """The SFs and powers of one copy's latest round. Its channels are all 0: devices hop."""
        action = self.last_round.action[copy]
        return Allocation(0 * action, self.actions.sf[action], self.actions.tx_power_dbm[action])

    def metrics(self, copy: int = 0) -> Metrics:
        """Of one copy's latest round, by count."""
        last = self.last_round
        bits = 8 * self._worlds[copy].scenario.payload_bytes * last.arrived[copy]
        ee_bits_per_j = 1000 * bits / last.energy_mj[copy]
        return Metrics(last.arrived[copy] / FRAMES, ee_bits_per_j, last.served[copy])

    def draw(self, figure: Any, copy: int = 0) -> None:
        from lora_env.maps import draw_overview

        scenario, everyone = self.scenarios[copy], np.arange(self.num_agents)
        headline = f"round {self.cycles[copy]}, score {self._round.score[copy].mean():.2f}"
        draw_overview(
            figure, scenario, everyone, self.allocation(copy), self.metrics(copy), headline
        )


live_batch_env = LiveBatchEnv


def _from_file(path: Path, changes: dict[str, Any]) -> tuple[Scenario | str, dict[str, Any]]:
    """A file without positions stands for all the networks that its preset draws."""
    scenario = load_scenario(path, **{"model": "joint", "hopping": True} | changes)
    if scenario.gateways_drawn:
        return scenario.name, scenario.settings.model_dump()
    return scenario, {name: changes[name] for name in changes.keys() & {"model", "hopping"}}


def live_settings(scenario: Scenario | str, **changes: Any) -> Settings:
    """Those of a preset or a network as the live game plays them: devices always hop."""
    if not changes.get("hopping", True):
        raise InputError("hopping is False, but in the live game devices always hop")
    if changes.get("model", "joint") != "joint":
        raise InputError("the live game sends packets, and has no model to choose; leave model out")
    changes |= {"model": "joint", "hopping": True}
    if isinstance(scenario, Scenario):
        return scenario.with_settings(**changes).settings
    return preset_settings(scenario, **changes)


def _check_memory(settings: Settings, copies: int) -> None:
    kept = copies * (8000 + settings.devices * (64 * HISTORY + 600 + 80 * settings.gateways))
    one_round = settings.devices * FRAMES * MOST_REPEATS * (64 + 40 * settings.gateways)
    needed, free = kept + one_round, psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"{copies:,} copies of {settings.devices:,} devices and {settings.gateways:,} gateways "
            f"need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is free; "
            f"lower {'num_envs' if kept > one_round and copies > 1 else 'devices or gateways'}"
        )
