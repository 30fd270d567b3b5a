"""Networks and data that several tests share."""

import csv
import functools
import json
import os
from pathlib import Path

import numpy as np
import pytest

from agents.baselines import BASELINES
from lora_env import Allocation, Scenario

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
CASES = DATA / "cases"
NS3_RUNS = ("gw1_none_light", "gw1_none_medium", "gw3_rayleigh_saturated")


def reference(name):
    with (DATA / name).open(newline="") as file:
        return list(csv.DictReader(file))


def real_log(name):
    return real_file(f"../logs/{name}")


def real_file(name):
    path = Path(os.environ.get("MMALORA_REAL_DATA", ROOT.parent / "shared/data/real"), name)
    if not path.exists():
        pytest.skip(f"{name} is not here")
    return path


def worked_example(model):
    devices, gateways = [(1500, 0), (6000, 2000), (11000, -3000)], [(0, 0), (12000, 0)]
    return Scenario.from_positions(devices, gateways, channels=1, packet_rate_hz=0.005, model=model)


def random_network(seed, **settings):
    """Small, and anything from idle to saturated."""
    rng = np.random.default_rng(seed)
    drawn = {
        "model": ["paper", "joint"][seed % 2],
        "fading": "none" if seed % 5 == 4 else "rayleigh",
        "channels": 1,
        "packet_rate_hz": 10 ** rng.uniform(-3, 0),
        "duty_cycle": rng.choice([0.01, 0.1, 1.0]),
        "radio": str(rng.choice(["sx1272", "sx1262", "radiated"])),
        "bandwidth_hz": rng.choice([125e3, 250e3]),
        "antenna_gain_db": rng.uniform(-3, 3),
        "reference_loss_db": 40.0 if seed % 3 == 0 else None,
        "pdr_floor": rng.uniform(0.2, 0.8),
    }
    devices, gateways = settings.pop("devices", rng.integers(1, 20)), rng.integers(1, 8)
    return Scenario.from_positions(
        rng.uniform(0, 9000, (devices, 2)), rng.uniform(0, 9000, (gateways, 2)), **drawn | settings
    )


def uniform(scenario, sf=12, tx_power_dbm=20):
    ones = np.ones(scenario.settings.devices)
    return Allocation(0 * ones, sf * ones, tx_power_dbm * ones)


def lorasim_run(name):
    """The network of one of LoRaSim's runs, its allocation, and the PDRs that LoRaSim counted."""
    nodes, gateways = (reference(f"lorasim_{name}_{part}.csv") for part in ("nodes", "gateways"))
    positions = ([[float(r["x_m"]), float(r["y_m"])] for r in rows] for rows in (nodes, gateways))
    scenario = Scenario.from_positions(*positions, "lorasim", coding_rate=nodes[0]["coding_rate"])
    counted = np.array([int(row["received"]) / int(row["sent"]) for row in nodes])
    return scenario, uniform(scenario, 12, 14), counted


def ns3_run(name):
    """The same for one of ns-3's runs."""
    nodes, gateways = reference(f"ns3_{name}.csv"), reference(f"ns3_{name}_gateways.csv")
    positions = ([[float(r["x_m"]), float(r["y_m"])] for r in rows] for rows in (nodes, gateways))
    settings = json.loads((DATA / f"ns3_{name}.json").read_bytes())["settings"]
    sf, power_dbm, sent, received = (
        np.array([float(row[key]) for row in nodes])
        for key in ("sf", "tx_power_dbm", "sent", "received")
    )
    scenario = Scenario.from_positions(*positions, **settings)
    return scenario, Allocation(0 * sf, sf, power_dbm), received / sent


# The baselines that take a network of any size, with a short run of the genetic algorithm.
BRIEF_BASELINES = {name: BASELINES[name] for name in BASELINES if name != "exhaustive"}
BRIEF_BASELINES["genetic"] = functools.partial(BASELINES["genetic"], generations=5)
