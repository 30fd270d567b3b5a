"""Any ChirpStack ADR plug-in as a policy of the live game."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.adr_rule import MARGIN_DB
from agents.policies import Act
from lora_env import InputError, Settings, live_features
from lora_env.arrays import Float32Array, IntArray
from lora_env.envs import FRAMES, live_actions
from lora_env.files import decode, read_bytes
from lora_env.radio import MIN_SF, POWER_STEP_DB, REGIONS, REQUIRED_SNR_DB
from mmalora.field.engine import COLUMNS, Engine

MOST_REFUSALS = 2  # in a row, after which the server sends a device no more commands
_LAST_SF_WITH_DWELL = 10
_MOST_NB_TRANS = 15


@dataclass(frozen=True)
class Plugin:
    """A policy. Its keywords are fields of the request, or else device variables.

    `dev_euis` are those of the devices, where the task has real ones.
    """

    source: str
    dev_euis: Sequence[str] = ()
    frames_per_step = 1
    observation = ("frames",)

    @classmethod
    def read(cls, path: Path) -> "Plugin":
        source = decode(read_bytes(path), path)[0]
        try:
            Engine(source)
        except InputError as error:
            raise InputError(f"{path} is no ChirpStack plug-in: {error}") from None
        return cls(source)

    def __call__(self, settings: Settings, seed: int = 0, **options: Any) -> Act:
        return Server(self, settings, options).act


class Server:
    """ChirpStack's side of one episode: it makes the requests, and reads the answers.

    An answer that the server would send, but that is none of the game's actions, is played as the
    nearest action: the game has up to three repeats, and the SFs and powers of its settings.
    """

    def __init__(self, plugin: Plugin, settings: Settings, options: Mapping[str, Any]) -> None:
        self._engine, self._euis = Engine(plugin.source), plugin.dev_euis
        self._actions, self._region = live_actions(settings), REGIONS[settings.region or "eu868"]
        region, levels_dbm = self._region, settings.power_levels_dbm.tolist()
        if levels_dbm != region.powers_dbm(levels_dbm[0], levels_dbm[-1]):
            raise InputError(
                f"a plug-in commands the power indices of {region.server_name}, and this task's "
                "power levels are not among them; give --region"
            )
        self._shared: dict[str, Any] = {
            "regionConfigId": region.server_name.lower(),
            "regionCommonName": region.server_name,
            "macVersion": "1.0.4",
            "regParamsRevision": "RP002-1.0.3",
            "adr": True,
            "maxTxPowerIndex": region.power_indices - 1,
            "installationMargin": MARGIN_DB,
            "minDr": 0,
            "maxDr": region.data_rate(MIN_SF),
            "skipFCntCheck": False,
        }
        variables = {"pdr_floor": settings.pdr_floor}
        if self._actions.max_sf < settings.spreading_factors[-1]:
            variables["max_sf"] = self._actions.max_sf
        variables |= {key: value for key, value in options.items() if key not in self._shared}
        self._shared |= {key: value for key, value in options.items() if key in self._shared}
        self._shared["deviceVariables"] = {key: str(value) for key, value in variables.items()}
        self._sent = FRAMES  # by each device, so far
        self._refusals: dict[int, int] = {}
        self._dwell_off: set[int] = set()  # the devices that have been heard above SF10

    def act(self, observations: Float32Array) -> IntArray:
        """Call the plug-in for each device whose latest frame arrived."""
        seen = live_features(observations.reshape(-1, observations.shape[-1]))
        chosen = self._actions.nearest(seen["sf"], seen["tx_power_dbm"], seen["repeats"])
        held = np.rint(seen["frames"])
        if self._sent == FRAMES:  # the game's opening round was played without the plug-in
            self._engine.begin(self._shared, self._dev_euis(len(chosen), observations.shape[-2]))
            device, place = np.argwhere(np.arange(FRAMES)[::-1] < held[:, None]).T
            place = FRAMES - 1 - place  # the oldest first
        else:
            device = np.flatnonzero((held > 0) & (seen["frame_age"][:, 0] < 0.5))
            place = np.zeros_like(device)
        sf, region = self._actions.sf[chosen[device]], self._region
        self._dwell_off.update(device[sf > _LAST_SF_WITH_DWELL].tolist())
        below_top_db = region.max_power_dbm - seen["tx_power_dbm"][device]
        columns = {
            "device": device,
            "held": held[device],
            "asks": place == 0,
            "dr": region.max_sf - sf,
            "txPowerIndex": np.rint(below_top_db / POWER_STEP_DB),
            "nbTrans": np.rint(seen["repeats"][device]),
            "requiredSnrForDr": np.take(REQUIRED_SNR_DB, sf - MIN_SF),
            "fCnt": self._sent - np.rint(seen["frame_age"][device, place]),  # they count from 1
            "maxSnr": seen["frame_snr_db"][device, place].round(2),
            "maxRssi": np.rint(seen["frame_rssi_dbm"][device, place]),
            "gatewayCount": np.rint(seen["frame_gateways"][device, place]),
        }
        frames = np.column_stack([columns[name] for name in COLUMNS]) + 0.0  # no negative zeros
        for row, answer in self._engine.receive(frames).items():
            if self._obeys(int(device[row]), *self._checked(answer)):
                chosen[device[row]] = self._action(*answer)
        self._sent += 1
        return chosen.reshape(observations.shape[:-1])

    def _dev_euis(self, count: int, agents: int) -> list[str]:
        known = self._euis or [""] * agents
        return [known[row % agents] or f"00aa{row + 1:012x}" for row in range(count)]

    def _checked(self, answer: list[Any]) -> list[int]:
        limits = {
            "dr": (self._shared["minDr"], self._shared["maxDr"]),
            "txPowerIndex": (0, self._shared["maxTxPowerIndex"]),
            "nbTrans": (1, _MOST_NB_TRANS),
        }
        for (key, (least, most)), value in zip(limits.items(), answer, strict=True):
            if value not in range(least, most + 1):
                raise InputError(
                    f"it answered {key} {value}; that must be a whole number from {least} to {most}"
                )
        return answer

    def _obeys(self, row: int, rate: int, index: int, repeats: int) -> bool:
        """A device that keeps to a dwell time refuses SF11 and SF12."""
        if self._refusals.get(row, 0) >= MOST_REFUSALS:
            return False
        dwells = self._region.optional_dwell_time and row not in self._dwell_off
        refuses = dwells and self._region.max_sf - rate > _LAST_SF_WITH_DWELL
        self._refusals[row] = (self._refusals.get(row, 0) + 1) * refuses
        return not refuses

    def _action(self, rate: int, index: int, repeats: int) -> IntArray:
        actions, region = self._actions, self._region
        sf = np.clip(region.max_sf - rate, MIN_SF, actions.sf[-1])
        return actions.nearest(sf, region.power_dbm(index), min(repeats, actions.repeats[-1]))
