"""Migrates what an earlier release saved to the present format, as it is opened.

No other module knows of an earlier format, and no saved file is changed. Each format added:

1. MAAC runs, plans and benchmarks of the static game.
2. Live runs of soft Q, surveys, a plan's margins, real links and further regions.
3. Other algorithms, a budget, the settings that only the live game has, the doubts and repeats of
   surveys and plans, and a result's task and its digest.
4. Tables of path loss and radios, mechanisms, deciding devices, and `benchmark.json`.
5. Labels in their parts, `num_envs` for `env_copies`, a survey's longest payloads, a run's scores
   on validation networks, and PPO's `separate_critic`, which it always had before.
6. `gateways_drawn` in a scenario file, custom models, a benchmark's allocations and CPU times, and
   plain strings as labels again.
"""

import contextlib
import hashlib
import itertools
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from agents.common.checkpoint import Arrays
from lora_env import InputError, Scenario, Settings
from lora_env.files.saving import scenario_files
from lora_env.files.scenario_file import FORMAT_VERSION
from lora_env.network.known import Known
from lora_env.network.links import links_are_drawn
from lora_env.network.presets import PRESETS
from lora_env.network.settings import DECLARED, LIVE_ONLY

_TEST_SEEDS = {"static": 0, "live": 1_000_000}  # which were added to a seed, before format 4
_RENAMED_ARRAYS = {"lift.weight": "advantage.weight", "lift.bias": "advantage.bias"}
_RENAMED_ARRAYS |= {"replay.following": "replay.next_obs", r"^adam(?=\d)": "adam."}
_FIRST_FORMAT = dict.fromkeys(("rural", "town", "jam", "storm", "metro"), 2)
_FIRST_FORMAT |= dict.fromkeys(("swarm", "sync", "ration", "field"), 3)
_FIRST_FORMAT |= dict.fromkeys(("battery", "trackers", "meters", "noisy"), 4)


def migrated_record(values: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Return the values of a `run.json`, given the network that lies beside it."""
    version = values["format_version"]
    values = values | {"format_version": FORMAT_VERSION}
    if version >= 5:
        return values
    if version < 3:
        values.setdefault("game", "live" if values.get("method") == "shared" else "static")
    unlimited = scenario.settings.replace(payload_limits=False)
    if version == 1 and unlimited.spreading_factors != scenario.settings.spreading_factors:
        values["settings"] = {"payload_limits": False}  # its actions must keep their numbers
    if values.get("method") == "shared":
        scores = dict(values.get("scores", {}))
        values["method"] = "soft_q"
        values["scores"] = {key.replace("shared", "soft_q"): scores[key] for key in scores}
    values["validation"] = values.get("game") == "live" and values.get("state") != "finished"
    method = str(values.get("method"))
    options = values.get("training")
    if isinstance(options, dict) and ":" not in method:
        options = {key.replace("env_copies", "num_envs"): value for key, value in options.items()}
        if method == "soft_q" and values.get("game") == "live":
            options.setdefault("rough", 0.0)
        elif "ppo" in method:
            options["separate_critic"] = True
        elif method.startswith("maac") and values.get("game") == "static":
            options = {"actor_rows": 10**9, "attended": 1000} | options
        values["training"] = options
    return values


def migrated_checkpoint(
    arrays: Arrays, about: dict[str, Any], options: dict[str, Any]
) -> tuple[Arrays, dict[str, Any]]:
    """Return a checkpoint's arrays and facts, given the options that it was trained with."""
    for old, new in _RENAMED_ARRAYS.items():
        arrays = {re.sub(old, new, name): array for name, array in arrays.items()}
    arrays.pop("replay.added", None)
    if "replay.kept" in arrays:  # soft Q's episodes never terminated
        arrays.setdefault("replay.terminated", np.zeros_like(arrays["replay.kept"]))
    if "critic.torso.first.weight" in arrays:
        arrays = _migrated_ppo(arrays, options)
    about = {"trained_with" if key == "met" else key: value for key, value in about.items()}
    if "counts" in about:
        return arrays, about
    about["curve"] = curve = [
        _migrated_point(point, options["updates"]) for point in about["curve"]
    ]
    if "counts" in arrays:
        about["counts"] = int(arrays["counts"][2]), 0, 0
    elif "loop.counts" in arrays:
        env_steps = int(arrays["loop.counts"][1])
        about["counts"] = env_steps * curve[0]["devices"], env_steps, 0
    return arrays, about


def _migrated_ppo(arrays: Arrays, options: dict[str, Any]) -> Arrays:
    """Return a stopped PPO's state, with its critic as today's separate one.

    That gives the same values, unless it had a GRU or attention, which it now reads from the actor.
    Adam's moments of the critic begin anew.
    """
    actor = {name: array for name, array in arrays.items() if name.startswith("actor.")}
    moments = tuple(f"adam.{index}." for index in range(len(actor)))
    migrated = actor | {k: v for k, v in arrays.items() if k.startswith((*moments, "iterations"))}
    renamed = {"torso.first": "own", "torso.second": "second", "head": "value", "pool": "each"}
    for (old, new), part in itertools.product(renamed.items(), ("weight", "bias")):
        if f"critic.{old}.{part}" in arrays:
            migrated[f"critic.{new}.{part}"] = arrays[f"critic.{old}.{part}"]
    first = migrated["critic.own.weight"]
    hidden = len(first)
    if "critic.each.weight" in migrated:
        # Its inputs were all rows pooled, the own row, and the rest.
        widths = np.cumsum([hidden, migrated["critic.each.weight"].shape[1]])
        migrated["critic.everyone.weight"], of_state, of_observation = np.hsplit(first, widths)
        first = np.hstack([of_observation, of_state])
    if options["heads"] or options["memory"] != "none":
        first = np.pad(first, [(0, 0), (hidden, 0)])
    return migrated | {"critic.own.weight": first}


def _migrated_point(point: dict[str, Any], updates: int) -> dict[str, Any]:
    """A live run of format 2 counted agent-steps as `env_steps`, and scored each preset alone."""
    added = {
        "mark": round(20 * point["update"] / updates),
        "agent_steps": point["env_steps"] * point.get("devices", 1),
        "seconds": 0.0,
    }
    if scores := [value for key, value in point.items() if key.startswith("charts/score_")]:
        added["score"] = sum(scores) / len(scores)
    return added | point


def seems_whole(path: Path, arrays: Arrays, options: dict[str, Any]) -> bool:
    """Judge a checkpoint without a checksum. A crash leaves zeros, in which no learner's ends."""
    if "hidden" not in options or "channel" in arrays:
        return True
    data = path.read_bytes()
    return 3 * len(data.rstrip(b"\0")) > 2 * len(data)


def migrated_survey(scenario: Scenario, devices_file: Path) -> Scenario:
    """Return a surveyed network with all that a plan needs to know of it.

    Format 2 has the doubts in its summary alone, and none before 5 has the longest payloads.
    """
    known = scenario.known
    if known.logged and not known.longest_payload_bytes:
        scenario = scenario.with_known(longest_payload_bytes=(0,) * len(known.logged))
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        saved = json.loads(devices_file.with_name("survey.json").read_bytes())
        if saved["format_version"] == 2 and not known.doubts:
            doubts = ("; ".join(saved["devices"][name]["doubts"]) for name in scenario.device_ids)
            scenario = scenario.with_known(doubts=tuple(doubts))
    return scenario


def was_sampled(scenario: Scenario, seed: int) -> bool:
    """Return whether a static run's network is its preset's. Only format 6 records that."""
    with contextlib.suppress(InputError):
        if Scenario.drawn(scenario.settings, scenario.name, seed) == scenario:
            return True
    return scenario.gateways_drawn


def migrated_result(row: dict[str, Any], game: str) -> dict[str, Any]:
    """Return a row of a benchmark's results, with the columns that earlier formats lack."""
    added: dict[str, Any] = {"test_seed": _TEST_SEEDS[game] + row["seed"]}
    if game == "live":
        changed = re.search(r"\bdecider=(\w+)", row["task"])
        added["decider"] = changed[1] if changed else PRESETS.get(row["preset"], Settings()).decider
    return row | added | row


def migrated_tuning(options: dict[str, Any]) -> dict[str, Any]:
    """Return tuned options by task. Before format 6, `team40` was `swarm` with another reward."""
    return {
        task.replace("swarm (reward=team)", "team40"): options[task] for task in options
    } | options


def is_earlier_output(folder: Path) -> bool:
    """Return whether a release that kept no list of its files wrote results in this folder."""
    signs = ("cells", "leaderboard.md", "benchmark.json", "scores.json", "claims.md")
    return any((folder / name).exists() for name in signs)


def earlier_figures(folder: Path) -> list[str]:
    """Return the figures and LaTeX tables of a benchmark of format 4."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        names = json.loads((folder / "benchmark.json").read_bytes())["files"]
        return [name for name in names if re.fullmatch(r"(figures|tables)/\w[\w.-]*", name)]
    return []


def former_digest(scenario: Scenario) -> str:
    """Return the digest of a task on one network, before format 5: that of its saved files."""
    settings = scenario.settings
    files = scenario_files(scenario)
    version = _lowest_format(scenario)
    config: dict[str, Any] = {"format_version": version, "preset": scenario.name}
    if links_are_drawn(settings):
        config["seed"] = scenario.link_seed
    config |= {name.replace(".csv", "_file"): name for name in files if name.endswith(".csv")}
    if scenario.origin_deg is not None:
        config["origin_deg"] = scenario.origin_deg
    base = PRESETS.get(scenario.name, settings)
    held = settings.identity().keys() | base.identity().keys()
    for name, value in settings.model_dump(exclude_none=True).items():
        if name in held and DECLARED[name].since <= version:
            config[name] = value
    config |= {
        n: "none" for n in LIVE_ONLY if vars(settings)[n] is None and vars(base)[n] is not None
    }
    files["scenario.toml"] = tomli_w.dumps(config)
    text = json.dumps([settings.identity(), files], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _lowest_format(scenario: Scenario) -> int:
    settings = scenario.settings
    known = scenario.known
    usual: Mapping[str, Any] = vars(Settings())
    versions = [DECLARED[name].since for name in usual if vars(settings)[name] != usual[name]]
    unlimited = settings.replace(payload_limits=False)
    needs = {
        2: settings.fading == "weibull"
        or settings.region not in (None, "eu868", "us915")
        or settings.spreading_factors != unlimited.spreading_factors
        or known.identity() != Known().identity(),
        3: known.logged_repeats or known.doubts,
        4: isinstance(settings.radio, tuple),
    }
    versions += [version for version, needed in needs.items() if needed]
    return max([_FIRST_FORMAT.get(scenario.name, 1), *versions])
