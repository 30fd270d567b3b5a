"""Formats of JSON events that a survey knows by name, but does not read."""

from collections.abc import Mapping
from typing import Any

# Each is known by keys that its events have at the top.
_KEYS = {
    "The Things Network v2": {"dev_id", "metadata"},
    "Actility ThingPark": {"DevEUI_uplink"},
    "LORIOT": {"cmd", "EUI"},
    "AWS IoT Core for LoRaWAN": {"WirelessMetadata"},
    "ChirpStack Gateway Bridge (a gateway's raw frames)": {"phyPayload"},
    "Semtech's UDP packet forwarder (rxpk, a gateway's raw frames)": {"rxpk"},
    "LoRa Basics Station (a gateway's raw frames)": {"msgtype", "upinfo"},
}
_STACK_EVENTS = "The Things Stack's network events (not its application uplinks)"


def format_of(event: Mapping[str, Any]) -> str | None:
    """The name of the event's format, if it is one of these."""
    if "identifiers" in event and str(event.get("name")).startswith(("ns.", "gs.", "js.")):
        return _STACK_EVENTS
    return next((name for name, keys in _KEYS.items() if keys <= event.keys()), None)
