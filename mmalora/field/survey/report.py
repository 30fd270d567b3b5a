"""The report of a survey."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from lora_env.consumption import Battery, spending_under
from mmalora.field.defaults import describe_battery
from mmalora.field.survey.records import Survey
from mmalora.results.charts import drawing, one_panel, svg_images
from mmalora.results.page import device_table, heading, html_table, page, paragraph
from mmalora.results.tables import rounded

_MOST_OUTAGES = 200


@drawing()
def survey_report(survey: Survey, battery: Battery) -> str:
    parts = [
        paragraph(survey.describe()),
        *(paragraph(text, warning=True) for text in survey.warnings),
        heading("What was assumed"),
        *map(paragraph, survey.assumed),
        heading("Devices"),
        paragraph(
            "Sent is by the frame counters, outages included. The margin is that of the best link "
            f"at the commonest setting. {describe_battery(battery)}"
        ),
        device_table(_devices(survey, battery)),
    ]
    if survey.delivery:
        parts += [
            heading("Delivery over time"),
            svg_images({"Delivery over time": _delivery(survey)}),
        ]
    parts += [heading("Outages"), *_outages(survey)]
    return page(f"MMALoRa: survey of {len(survey.devices):,} devices", *parts)


def _devices(survey: Survey, battery: Battery) -> list[list[str]]:
    scenario = survey.scenario
    assert scenario.known.logged
    rows = [
        [
            "device",
            "received",
            "sent",
            "PDR",
            "margin (dB)",
            "gateways",
            "SF",
            "repeats",
            "period (s)",
            "bytes",
            "battery (days)",
            "reasons to doubt",
            "best gateway",
        ]
    ]
    lives = battery.days(spending_under(scenario, scenario.known.logged))
    for k, (name, device) in enumerate(survey.devices.items()):
        rows.append(
            [
                name,
                f"{device.received:,}",
                f"{device.sent:,}",
                f"{device.pdr:.3f}",
                "" if device.margin_db is None else f"{device.margin_db:.1f}",
                str(len(device.links)),
                str(device.sf),
                str(device.repeats or ""),
                rounded(1 / scenario.packet_rate_hz[k]),
                str(scenario.payload_bytes[k]),
                rounded(lives[k]),
                "; ".join(device.doubts),
                device.links[0].gateway if device.links else "",
            ]
        )
    return rows


def _delivery(survey: Survey) -> Figure:
    figure, axes = one_panel(3, 7)
    times = (1000 * survey.times_s).astype(np.int64).astype("datetime64[ms]")
    lines = [axes.plot(times, shares, marker=".")[0] for shares in survey.delivery.values()]
    axes.xaxis.set_major_locator(ticks := AutoDateLocator())
    axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    axes.set(ylabel="share of frames received", ylim=(0, 1.03))
    names = ["".join(filter(str.isprintable, name)) for name in survey.delivery]
    figure.legend(lines, names, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _outages(survey: Survey) -> list[str]:
    found = [(name, outage) for name, device in survey.devices.items() for outage in device.outages]
    if not found:
        return [paragraph("No device lost 20 frames in a row.")]
    rows = [
        [
            name,
            f"{outage.frames:,}",
            outage.start or "",
            outage.end or "",
            "yes" if outage.fitted else "no",
        ]
        for name, outage in sorted(found, key=lambda pair: -pair[1].frames)[:_MOST_OUTAGES]
    ]
    return [
        paragraph(
            f"Gaps of 20 frames or more: {len(found):,}, the longest first; survey.json has them "
            "all. A stopped logger looks the same, so a gap counts against a link only where the "
            "link is weak enough to explain it."
        ),
        html_table([["device", "frames", "from", "to", "held against the link"], *rows]),
    ]
