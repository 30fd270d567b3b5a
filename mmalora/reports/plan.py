"""The report of a plan."""

from mmalora.reports.page import device_table, heading, paragraph, table
from mmalora.reports.run import run_report
from mmalora.reports.wording import describe_battery, describe_gain, plan_warnings, rounded
from mmalora.runs.results import Plan


def plan_report(plan: Plan) -> str:
    devices = len(plan.metrics.pdr)
    off = [["links off by", "each at random", "all weaker"]] + [
        [f"{error_db:g} dB", *(f"{share * devices:,.0f} ({share:.0%})" for share in shares)]
        for error_db, *shares in plan.resilience
    ]
    return run_report(
        plan,
        heading("Gain"),
        *map(paragraph, describe_gain(plan)),
        paragraph(
            "ADR is ChirpStack's default algorithm, without repeats. It goes by the best of 20 "
            "uplinks and knows no PDR floor. Its best margin is the one that serves most devices "
            "of this network, and of those the thriftiest."
        ),
        heading("If the links are not as thought"),
        paragraph(
            f"The devices that stay served. The plan leaves {plan.safety_db:g} dB of room "
            "(--safety-db). At random, each link has a lasting normal error of that deviation; "
            "real links lie 6 to 14 dB off a distance law."
        ),
        table(off),
        heading("Devices"),
        paragraph(describe_battery(plan.battery)),
        device_table(_devices(plan)),
        warnings=[f"{text[0].upper()}{text[1:]}." for text in plan_warnings(plan)],
    )


def _devices(plan: Plan) -> list[list[str]]:
    scenario, allocation = plan.reach.scenario, plan.solution.allocation
    columns = {
        "device": list(scenario.device_ids),
        "served": ["yes" if served else "no" for served in plan.metrics.served],
        "channel": list(map(str, allocation.channel)),
        "SF": list(map(str, allocation.sf)),
        "power (dBm)": [f"{power_dbm:.4g}" for power_dbm in allocation.tx_power_dbm],
        "PDR": [f"{pdr:.3f}" for pdr in plan.metrics.pdr],
        "sent": [f"{share:.0%}" for share in plan.share_sent],
        "battery (days)": list(map(rounded, plan.life_days)),
    }
    if scenario.settings.hopping:
        del columns["channel"]
    if plan.share_sent.min() == 1:
        del columns["sent"]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
