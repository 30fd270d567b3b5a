"""The report of a plan."""

from lora_env.consumption import Battery, spending_under
from mmalora.field.defaults import describe_battery
from mmalora.field.plan.forecast import forecast, with_repeats
from mmalora.field.plan.result import Plan, describe_gain, plan_warnings
from mmalora.results.page import device_table, heading, html_table, paragraph
from mmalora.results.run_report import static_report
from mmalora.results.tables import rounded


def plan_report(plan: Plan, battery: Battery) -> str:
    devices = len(plan.expected.metrics.pdr)
    off = [["links off by", "each at random", "all weaker"]] + [
        [f"{error_db:g} dB", *(f"{share * devices:,.0f} ({share:.0%})" for share in shares)]
        for error_db, *shares in plan.resilience
    ]
    return static_report(
        [plan.rows[0] | {"devices_table": plan.devices}, *plan.rows[1:]],
        plan.reach,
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
        html_table(off),
        heading("Devices"),
        paragraph(describe_battery(battery)),
        device_table(_devices(plan, battery)),
        warnings=[f"{text[0].upper()}{text[1:]}." for text in plan_warnings(plan)],
    )


def _devices(plan: Plan, battery: Battery) -> list[list[str]]:
    scenario = plan.reach.scenario
    allocation = plan.orders.allocation
    logged = scenario.known.logged
    now = forecast(scenario, logged, scenario.logged_repeats).metrics.pdr if logged else ()
    life_days = battery.days(
        spending_under(with_repeats(scenario, plan.orders.repeats), allocation)
    )
    columns = {
        "device": list(scenario.device_ids),
        "served": ["yes" if served else "no" for served in plan.expected.metrics.served],
        "change": _changes(plan),
        "channel": list(map(str, allocation.channel)),
        "SF": list(map(str, allocation.sf)),
        "power (dBm)": [f"{power_dbm:.4g}" for power_dbm in allocation.tx_power_dbm],
        "repeats": list(map(str, plan.orders.repeats)),
        "PDR": [f"{pdr:.3f}" for pdr in plan.expected.metrics.pdr],
        "PDR now": [f"{pdr:.3f}" for pdr in now],
        "sent": [f"{share:.0%}" for share in plan.expected.share_sent],
        "battery (days)": list(map(rounded, life_days)),
    }
    if scenario.settings.hopping:
        del columns["channel"]
    if plan.expected.share_sent.min() == 1:
        del columns["sent"]
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _changes(plan: Plan) -> list[str]:
    """For each device in words, against its setting in the log."""
    known = plan.reach.scenario.known
    orders = plan.orders
    texts = []
    logged_repeats = plan.reach.scenario.logged_repeats
    for device, why in enumerate(orders.left):
        if why or known.logged is None:
            texts.append(why and f"left as it is: {why}")
            continue
        pairs = {
            "SF{} to SF{}": (known.logged.sf[device], orders.allocation.sf[device]),
            "{:.4g} to {:.4g} dBm": (
                known.logged.tx_power_dbm[device],
                orders.allocation.tx_power_dbm[device],
            ),
            "{} to {} repeats": (logged_repeats[device], orders.repeats[device]),
        }
        changes = [
            form.format(old, new) for form, (old, new) in pairs.items() if abs(old - new) > 0.01
        ]
        texts.append(", ".join(changes) or "none")
    return texts
