"""How well a survey forecasts, and what it costs.

python benchmarks/survey.py forecasts FOLDER    # of the Lyon and Saint-Eynard logs
python benchmarks/survey.py speed [UPLINKS ...]
"""

import csv
import gzip
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from lora_env import Allocation, evaluate
from mmalora.field.survey import survey

STRETCH = 500  # lines of a log


def lyon(folder, scratch):
    """Fitted on one id, the errors at the same device's other settings; and the past rate's."""
    header, *lines = (folder / "lyon_sweep.csv").read_text().splitlines()
    with (folder / "lyon_sweep_counts.csv").open() as file:
        counts = list(csv.DictReader(file))
    errors = []
    for fitted in counts:
        name = fitted["dev_eui"]
        (scratch / "one.csv").write_text(
            "\n".join([header, *(x for x in lines if f",{name}," in x)])
        )
        found = survey(scratch / "one.csv", "eu868")
        for other in counts:
            if other is not fitted and other["dev_eui"].split("-")[0] == name.split("-")[0]:
                setting = Allocation([0], [other["sf"]], [other["tx_power_dbm"]])
                forecasts = evaluate(found.scenario, setting).pdr[0], found.devices[name].pdr
                errors.append(np.subtract(forecasts, int(other["received"]) / int(other["sent"])))
    return np.abs(errors).mean(axis=0)


def next_stretch(log, scratch, length=STRETCH):
    """Fitted on each stretch, the error on the next; and the past rate's."""
    lines, forecasts, rates = gzip.decompress(log.read_bytes()).splitlines(), [], []
    for start in range(0, len(lines) - length + 1, length):
        (scratch / "part.json").write_bytes(b"\n".join(lines[start : start + length]))
        found = survey(scratch / "part.json", "eu868")
        forecasts.append(evaluate(found.scenario, found.scenario.known.logged).pdr[0])
        rates.append(next(iter(found.devices.values())).pdr)
    return np.abs(np.array([forecasts[:-1], rates[:-1]]) - rates[1:]).mean(axis=1)


def forecasts(folder):
    with tempfile.TemporaryDirectory() as name:
        found = {"Lyon, other settings": lyon(folder, Path(name))}
        for log in sorted(folder.glob("cs3_sainteynard_*")):
            for length in (200, STRETCH, 2500):
                found[f"{log.name}, next {length}"] = next_stretch(log, Path(name), length)
    for name, (ours, past) in found.items():
        print(f"{name}: mean error {ours:.3f}; the past rate's {past:.3f}")


def write_log(path, uplinks, devices=2000, gateways=20):
    """ChirpStack 4 events, each heard by three gateways."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for number in range(uplinks):
            counter, device = divmod(number, devices)
            heard = [
                {
                    "gatewayId": f"{(device + k) % gateways:016x}",
                    "uplinkId": number,
                    "rssi": -110,
                    "snr": round(snr_db, 1),
                    "location": {},
                    "context": "AAAAAA==",
                    "crcStatus": "CRC_OK",
                }
                for k, snr_db in enumerate(rng.normal(-2, 2.5, 3).tolist())
            ]
            event = {
                "deduplicationId": f"{number:036}",
                "time": f"{np.datetime64(1_750_000_000 + 600 * counter, 's')}.123456789+00:00",
                "deviceInfo": {
                    "tenantId": "0" * 36,
                    "applicationId": "0" * 36,
                    "deviceProfileId": "0" * 36,
                    "deviceName": f"sensor {device}",
                    "devEui": f"{device:016x}",
                },
                "fCnt": counter + counter // 10,
                "data": "A" * 28,
                "rxInfo": heard,
                "txInfo": {
                    "frequency": 867_100_000 + 200_000 * (counter % 8),
                    "modulation": {"lora": {"bandwidth": 125_000, "spreadingFactor": 9}},
                },
            }
            file.write(json.dumps(event, separators=(",", ":")) + "\n")


def speed(sizes):
    for uplinks in (10_000, *sizes):  # the first compiles
        with tempfile.TemporaryDirectory() as name:
            write_log(log := Path(name, "log.json"), uplinks)
            began = time.perf_counter()
            with log.open() as file:
                sum(len(json.loads(line)) for line in file)
            parsing_s = time.perf_counter() - began
            command = [sys.executable, "-m", "mmalora", "survey", log, "--region", "eu868"]
            subprocess.run([*command, "--out", Path(name, "out")], check=True, capture_output=True)
            took_s = time.perf_counter() - began - parsing_s
            peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
            print(
                f"{uplinks:,} uplinks, {log.stat().st_size / 1e6:,.0f} MB: {took_s:.0f} s, "
                f"{took_s / parsing_s:.1f} times json.loads of each line; {peak_mb:.0f} MB at most"
            )


if __name__ == "__main__":
    if sys.argv[1] == "forecasts":
        forecasts(Path(sys.argv[2]))
    else:
        speed(list(map(int, sys.argv[2:])) or [250_000, 1_000_000])
