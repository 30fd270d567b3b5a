"""Any ChirpStack ADR plug-in as a policy of the live game."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.adr_rule import MARGIN_DB
from lora_env import InputError, Scenario, Settings, live_features
from lora_env.arrays import BoolArray, Float32Array, IntArray, finite_copy
from lora_env.errors import warn
from lora_env.files.text import read_bytes
from lora_env.live.actions import FRAMES, device_kinds, frames_needed, live_actions
from lora_env.live.reward import Round
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.regions import OVERHEAD_BYTES, POWER_STEP_DB, REGIONS
from lora_env.radio.transceivers import REQUIRED_SNR_DB
from mmalora.field.bench.engine import COLUMNS, Engine
from mmalora.field.device_limits import DWELL_BYTES, limits_of
from mmalora.field.export.exportable import dev_euis

MOST_REFUSALS = 2  # in a row, after which the server sends a device no more commands
_LAST_DWELL_SF = 10
_MOST_IN_A_COMMAND = 15  # each of its three fields has four bits


@dataclass(frozen=True)
class Plugin:
    """A plug-in as a policy. Its keywords are fields of the request, or else device variables.

    A device has no other variable, unless the keyword `told` gives each the task's facts. Where the
    task has one `network`, its devices have their own DevEUIs, payloads and periods. On a task
    with the dwell time off, `dwell_share` of the devices keep to it all the same.
    """

    source: str
    takes_network = True
    frames_per_step = 1
    central = False
    decider = "server"
    observation = ("frames",)

    @classmethod
    def read(cls, path: Path) -> "Plugin":
        """Load a file, and refuse it if the server would."""
        try:
            source = read_bytes(path).decode()
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path} must be UTF-8, or the server does not start; byte {error.start:,} is not"
            ) from None
        try:
            Engine(source)
        except InputError as error:
            raise InputError(f"{path} is no ChirpStack plug-in: {error}") from None
        return cls(source)

    def __call__(
        self,
        settings: Settings,
        seed: int = 0,
        told: bool = False,
        network: Scenario | None = None,
        dwell_share: float = 0.0,
        **options: Any,
    ) -> "Server":
        return Server(self.source, settings, network, told, dwell_share, options)


class Server:
    """One episode's ChirpStack, and what its devices make of the commands.

    An answer that the server would send, but that is none of the game's actions, is played as the
    nearest action: the game has up to three repeats, and the SFs and powers of its settings. On a
    rate that cannot carry its payload, a device sends empty frames, which `amend` counts as lost.
    So it does the frames that the duty cycle would hold back under the commanded setting.
    """

    def __init__(
        self,
        source: str,
        settings: Settings,
        network: Scenario | None,
        told: bool,
        dwell_share: float,
        options: Mapping[str, Any],
    ) -> None:
        self._engine = Engine(source)
        self._settings = settings
        self._network = network
        self._told = told
        self._actions = live_actions(settings)
        self._region = REGIONS[settings.region or "eu868"]
        region = self._region
        levels_dbm = settings.power_levels_dbm.tolist()
        if levels_dbm != region.powers_dbm(levels_dbm[0], levels_dbm[-1]):
            raise InputError(
                f"a plug-in commands the power indices of {region.server_name}, and this task's "
                "power levels are not among them; give --region"
            )
        self._shared: dict[str, Any] = {
            "regionConfigId": region.server_name.lower(),
            "regionCommonName": region.server_name,
            "macVersion": "1.0.4",
            "regParamsRevision": "A" if settings.region == "cn470" else "RP002-1.0.3",
            "adr": True,
            "maxTxPowerIndex": region.power_indices - 1,
            "installationMargin": MARGIN_DB,
            "minDr": 0,
            "maxDr": region.data_rate(MIN_SF),
            "skipFCntCheck": False,
        }
        mixed = region.optional_dwell_time and not settings.dwell_time
        if dwell_share and not (mixed and 0 <= finite_copy("dwell_share", dwell_share) <= 1):
            raise InputError(
                f"dwell_share is {dwell_share!r}; it must be from 0 to 1, and needs AS923 or AU915 "
                "with --dwell-time False"
            )
        self._dwell_share = dwell_share if mixed else region.optional_dwell_time
        if mixed and not dwell_share:
            warn("the task has the dwell time off, so its devices take SF11 and SF12")
        self._variables = {key: value for key, value in options.items() if key not in self._shared}
        self._shared |= {key: value for key, value in options.items() if key in self._shared}
        version = "{macVersion} {regParamsRevision}".format_map(self._shared)
        self._limits = limits_of(region, version)
        if not self._limits.usual_commands:
            warn(f"devices of version {version} would misread commands, which is not played here")
        self._sent = FRAMES  # by each device, so far
        self._calls = self._failed_calls = 0

    def _begin(self, count: int, agents: int) -> None:
        """Make the state of `count` devices, `agents` in each network."""
        settings = self._settings
        devices = []
        euis = dev_euis(self._network) if self._network else [""] * agents
        traffic = self._network or settings
        self._bytes = np.resize(traffic.payload_bytes, count)
        floors = np.resize(traffic.pdr_floor, count)
        self._needed = np.array(list(map(frames_needed, floors)))
        periods_s = 1 / np.resize(traffic.packet_rate_hz, count)
        self._budget_s = periods_s * settings.duty_cycle
        self._airtime_s = np.array([settings.airtime_of(size) for size in self._bytes.tolist()])
        for row, size in enumerate(self._bytes.tolist()):
            facts = {
                "app_payload_bytes": max(size - OVERHEAD_BYTES, 0),
                "period_s": f"{periods_s[row]:f}",
                "duty_cycle": f"{settings.duty_cycle:f}",
                "max_tx_power_dbm": settings.max_tx_power_dbm,
                "pdr_floor": floors[row],
            }
            variables = (facts if self._told else {}) | self._variables
            eui = euis[row % agents] or f"00aa{row + 1:012x}"
            devices.append((eui, {key: str(value) for key, value in variables.items()}))
        self._engine.begin(self._shared, devices)
        self._dwells = np.arange(count) % agents < self._dwell_share * agents
        self._max_index = np.full(count, self._shared["maxTxPowerIndex"])
        self._refusals = np.zeros(count, np.int64)
        self._lost_frames = np.zeros(count)
        kinds = device_kinds(settings, self._network)
        self._allowed = kinds.allowed[np.resize(kinds.kind, count)]
        # Of each device's latest command: its SF, its repeats, the action that the game plays for
        # it, and the frames that have arrived since.
        self._asked_sf, self._asked_repeats, self._heard_since = np.zeros((3, count), np.int64)
        self._played = np.full(count, -1)
        self._counted = 0  # the latest frame that `_lost_frames` takes into account

    def __call__(self, observations: Float32Array) -> IntArray:
        """Call the plug-in for each device whose latest frame arrived."""
        seen = _features(observations)
        chosen = self._actions.present(seen)
        held = np.rint(seen["frames"])
        region = self._region
        if self._sent == FRAMES:  # the game's opening round was played without the plug-in
            self._begin(len(chosen), observations.shape[-2])
            device, place = np.argwhere(np.arange(FRAMES)[::-1] < held[:, None]).T
            place = FRAMES - 1 - place  # the oldest first
        else:
            device = np.flatnonzero(self._count_lost_frames(seen))
            place = np.zeros_like(device)
        # The game opens on SF12, where a device with a dwell time cannot be. It joins on SF10.
        joining = self._dwells & (seen["sf"] > _LAST_DWELL_SF)
        chosen[joining] = self._actions.nearest(_LAST_DWELL_SF, seen["tx_power_dbm"][joining], 1)
        device, place = device[~joining[device]], place[~joining[device]]
        self._heard_since[device] += 1
        obeying = self._obeying(seen)
        held = np.where(obeying, np.minimum(held, self._heard_since), held)
        repeats = np.where(obeying, self._asked_repeats, np.rint(seen["repeats"]))
        sf = self._true_sf(seen)[device]
        below_top_db = region.max_power_dbm - seen["tx_power_dbm"][device]
        columns = {
            "device": device,
            "held": held[device],
            "asks": place == 0,
            "dr": region.max_sf - sf,
            "txPowerIndex": np.rint(below_top_db / POWER_STEP_DB),
            "nbTrans": repeats[device],
            "maxTxPowerIndex": self._max_index[device],
            "requiredSnrForDr": np.take(REQUIRED_SNR_DB, sf - MIN_SF),
            "fCnt": self._sent - np.rint(seen["frame_age"][device, place]),  # they count from 1
            "maxSnr": seen["frame_snr_db"][device, place].round(2),
            "maxRssi": np.rint(seen["frame_rssi_dbm"][device, place]),
            "gatewayCount": np.rint(seen["frame_gateways"][device, place]),
        }
        frames = np.column_stack([columns[name] for name in COLUMNS]) + 0.0  # no negative zeros
        self._calls += int(np.sum(place == 0))
        for row, answer in self._engine.receive(frames).items():
            if isinstance(answer, str):
                self._note_failure(answer)
            elif self._is_sent(*answer) and self._obeys(int(device[row]), *answer):
                chosen[device[row]] = action = self._action(*answer)
                self._played[device[row]] = self._allowed[device[row], action]
        self._sent += 1
        if self._sent == 2 * FRAMES and 0 < self._calls == self._failed_calls:
            raise InputError(f"every call of its first round failed: {self._first_failure}")
        return chosen.reshape(observations.shape[:-1])

    def amend(self, last: Round, observations: Float32Array) -> Round:
        """Return the metrics of the round that has just ended, with its empty frames lost."""
        self._count_lost_frames(_features(observations))
        arrived = last.arrived - np.rint(self._lost_frames).astype(int).reshape(last.arrived.shape)
        served = last.served & (arrived >= self._needed.reshape(arrived.shape))
        self._lost_frames[:] = 0
        return last._replace(arrived=arrived, served=served, score=last.score * served)

    def _obeying(self, seen: Mapping[str, Any]) -> BoolArray:
        """Return which devices have got their latest command, however the game plays it."""
        present = self._actions.present(seen)
        return np.asarray(present == self._played)

    def _true_sf(self, seen: Mapping[str, Any]) -> IntArray:
        """Return the SFs, where the game plays a device's last one in place of any higher one."""
        sf = np.rint(seen["sf"]).astype(np.int64)
        stands_in = sf == np.rint(seen["max_sf"])
        return np.asarray(np.where(stands_in, np.maximum(self._asked_sf, sf), sf))

    def _carries(self, sf: IntArray) -> BoolArray:
        at = np.maximum(np.where(self._dwells, np.minimum(sf, _LAST_DWELL_SF), sf) - MIN_SF, 0)
        most = np.take(self._limits.most_bytes, at)
        most = np.where(self._dwells, np.minimum(most, np.take(DWELL_BYTES, at)), most)
        return np.asarray(self._bytes <= most)

    def _count_lost_frames(self, seen: Mapping[str, Any]) -> BoolArray:
        """Count each device's latest frame, once, if it arrived empty. Return whose arrived."""
        arrived = (seen["frames"] > 0.5) & (seen["frame_age"][:, 0] < 0.5)
        if self._counted < self._sent:
            sf = self._true_sf(seen)
            empty = arrived & ~self._carries(sf)
            if empty.any():
                warn(
                    "the plug-in left devices on a rate that cannot carry their payload; they send "
                    "empty frames there, which count as lost"
                )
            on_air_s = self._asked_repeats * self._airtime_s[np.arange(len(sf)), sf - MIN_SF]
            held_back = 1 - self._budget_s / np.maximum(on_air_s, self._budget_s)
            self._lost_frames += np.where(empty, 1, arrived * self._obeying(seen) * held_back)
            self._counted = self._sent
        return np.asarray(arrived)

    def _note_failure(self, cause: str) -> None:
        if not self._failed_calls:
            self._first_failure = cause[:300]
            warn(f"a call of the plug-in failed, so the server kept the setting: {cause:.300}")
        self._failed_calls += 1

    def _is_sent(self, rate: int, index: int, repeats: int) -> bool:
        """Return whether the answer fits into a command, and warn of an odd one."""
        if max(rate, index, repeats) > _MOST_IN_A_COMMAND:
            warn("the plug-in answered a number above 15, which the server cannot send")
            return False
        if not self._shared["minDr"] <= rate <= self._shared["maxDr"]:
            warn(
                f"the plug-in answered dr {rate}, outside minDr to maxDr. The server sends that "
                "all the same, and here it is played as the nearest action"
            )
        return True

    def _obeys(self, row: int, rate: int, index: int, repeats: int) -> bool:
        """Return whether a device takes the command. It refuses it whole, or not at all."""
        if self._refusals[row] >= MOST_REFUSALS:
            return False
        sf = max(self._region.max_sf - rate, MIN_SF)
        most_bytes = DWELL_BYTES if self._dwells[row] else self._limits.most_bytes
        wrong_index = index > self._limits.max_power_index
        if not wrong_index and most_bytes[sf - MIN_SF]:
            self._refusals[row] = 0
            self._asked_sf[row] = sf
            self._asked_repeats[row] = max(repeats, 1)
            self._heard_since[row] = 0
            return True
        if wrong_index:
            self._max_index[row] = index - 1
        self._refusals[row] += 1
        if self._refusals[row] == MOST_REFUSALS:
            warn("devices refused two commands in a row, so the server stopped their ADR")
        return False

    def _action(self, rate: int, index: int, repeats: int) -> IntArray:
        actions = self._actions
        region = self._region
        sf = np.clip(region.max_sf - rate, MIN_SF, actions.sf[-1])
        return actions.nearest(
            sf, region.power_dbm(index), np.clip(repeats, 1, actions.repeats[-1])
        )


def _features(observations: Float32Array) -> dict[str, Any]:
    return live_features(observations.reshape(-1, observations.shape[-1]), ["frames"])
