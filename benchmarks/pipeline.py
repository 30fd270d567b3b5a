"""Time and memory of everything but the environment's step. Name parts to run only those."""

import argparse
import contextlib
import csv
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil

from agents.baselines import rcst, search, selfish
from lora_env import Scenario, evaluate, load_scenario, match_channels, simulate
from lora_env.files.projection import to_degrees
from mmalora import Run
from mmalora.paper.validation import model_errors

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.helpers.samples import NS3_RUNS, lorasim_run, ns3_run, uniform


def timed(function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - began


def command(label, *arguments):
    """Run `mmalora`, and print its time, the peak memory of all its processes, and its score."""
    words = [sys.executable, "-m", "mmalora", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile() as printed:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(words, stdout=printed, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.2)
        printed.seek(0)
        scores = next(iter(json.load(printed)["methods"].values()))
    print(
        f"{label}: {time.perf_counter() - began:.0f} s, {peak / 1e9:.2f} GB, share of bound "
        f"{scores['share_of_bound']:.4f}, served {scores['served_share']:.2%}"
    )


def matching(out, gateways_file):
    for preset in ("paper", "city"):  # each compiles kernels of its own
        match_channels(Scenario.preset(preset, devices=40))
    for preset, devices in (("paper", 160), ("paper", 2000), ("city", 2000)):
        for rule in ("paper", "welfare"):
            found, took = timed(match_channels, Scenario.preset(preset, devices=devices), rule=rule)
            print(
                f"matching {preset}, {devices} devices, {rule}: {took:.3f} s, {found.swaps} swaps"
            )


def simulator(out, gateways_file):
    scenario = Scenario.preset("paper", channels=1)
    simulate(scenario, uniform(scenario), 1)
    for packets in (10_000, 100_000):
        result, took = timed(simulate, scenario, uniform(scenario), packets)
        tracemalloc.start()
        simulate(scenario, uniform(scenario), packets)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rate = result.sent.sum() / took / 1e6
        print(f"{packets} packets each: {took:.2f} s, {rate:.1f} million/s, {peak / 1e3:.0f} kB")


def accuracy(out, gateways_file):
    """The cases that `mmalora validate` lacks, since they need other people's data."""
    runs = {f"LoRaSim {name}": (lorasim_run(name), None) for name in ("1gw", "4gw")}
    runs |= {f"ns-3 {name}": (ns3_run(name), 8) for name in NS3_RUNS}
    for name, ((scenario, allocation, counted), demodulators) in runs.items():
        models = ("joint",) if scenario.settings.hopping else ("paper", "joint")
        found = {m: evaluate(scenario.with_settings(model=m), allocation) for m in models}
        found["simulator"] = simulate(scenario, allocation, 30_000, demodulators=demodulators)
        errors = {key: one.pdr - counted for key, one in found.items()}
        print(name, {k: f"{abs(v).mean():.4f} (bias {v.mean():+.4f})" for k, v in errors.items()})
    dense = Scenario.preset("dense")
    harsher = dense.with_settings(capture_db=ns3_run(NS3_RUNS[0])[0].settings.capture_db)
    for method in (search, selfish):
        served = evaluate(harsher, method(dense)).served_share
        print(f"{method.__name__} on dense, under ns-3's capture table: {served:.0%} served")
    if gateways_file:
        scenario = load_scenario(gateways_file=gateways_file, devices=200, packet_rate_hz=0.02)
        good = search(scenario.with_settings(model="joint"), moves=0)
        for name, allocation in (("random", rcst(scenario)), ("good", good)):
            print(f"real gateways, {name}:", model_errors(scenario, allocation, 20_000, 0))


def train(out, gateways_file):
    command("train", "train", "--out", out / "paper")
    if gateways_file:
        command(
            "train, real gateways", "train", "--gateways-file", gateways_file, "--out", out / "real"
        )


def hyper(out, gateways_file):
    command("train --hyper paper", "train", "--hyper", "paper", "--out", out / "hyper")


def plan(out, gateways_file):
    if not gateways_file:
        print("plan: skipped, since it needs --gateways-file")
        return
    scattered = load_scenario(gateways_file=gateways_file, devices=10_000)
    with (out / "devices.csv").open("w", newline="") as file:
        points = to_degrees(scattered.device_xy_m, scattered.origin_deg).tolist()
        csv.writer(file).writerows([["lon", "lat"], *points])
    files = "--gateways-file", gateways_file, "--devices-file", out / "devices.csv"
    command("plan, 10,000 devices", "plan", *files, "--channels", 8, "--out", out / "plan")
    run = Run.open(out / "plan")
    allocation = run.allocation
    gap = simulate(run.scenario, allocation, 3000).pdr - evaluate(run.scenario, allocation).pdr
    print(f"replayed: PDR off by {gap.mean():+.4f} on average, {np.abs(gap).mean():.4f} a device")


PARTS = {part.__name__: part for part in (matching, simulator, accuracy, train, hyper, plan)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument(
        "--gateways-file", help="real gateways in degrees, for the parts that use them"
    )
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in flags.parts:
            PARTS[name](Path(scratch), flags.gateways_file)
