"""The exported plug-in, untold and told, on invented devices of many payloads and periods.

python benchmarks/invented_devices.py [DEVICES]
"""

import sys
from pathlib import Path

from agents.policies import Weights
from mmalora.field.export.policy_plugin import policy_plugin
from mmalora.results.page import markdown_table

sys.path.append(str(Path(__file__).parents[1]))
from tests.helpers.engine import handler
from tests.helpers.fleet import compare, draw_devices, under_the_rule

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    table = [["devices", "method", "harmed", "mean PDR", "energy on good links"]]
    for region, dwell_time in (("eu868", False), ("au915", True), ("au915", False)):
        devices = list(draw_devices(count, region, 1000, dwell_time))
        fleet = f"{region}, with a dwell time" if dwell_time else region
        rule = under_the_rule(devices)
        plugin = handler(policy_plugin(Weights.read(), region))
        table.append([fleet, "ChirpStack's rule", "", f"{rule[0].mean():.2f}", "1"])
        for told in (False, True):
            harmed, pdr, energy = compare(plugin, devices, rule, told)
            name = "the plug-in, told" if told else "the plug-in, untold"
            table.append([fleet, name, f"{harmed} of {count}", f"{pdr:.2f}", f"{energy:.2f}"])
    print(markdown_table(table))
