"""Uplink events of ChirpStack 3 and 4, The Things Stack and Helium. The names are theirs."""

import base64
import functools
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec import Struct

from lora_env.network.server_ids import ServerId, plain_eui
from lora_env.radio.regions import OVERHEAD_BYTES, REGION_BANDWIDTH_HZ
from mmalora.field.logs.other_formats import format_of
from mmalora.field.logs.store import (
    ADR_OFF,
    ADR_ON,
    ADR_UNKNOWN,
    ADR_USUAL,
    DAMAGED,
    OTHER,
    UNCOUNTED,
    UNKNOWN_SF,
    Reception,
    Store,
)
from mmalora.field.logs.times import seconds

_DEEPEST = 4
_COLUMN = re.compile(r"(?i)snr|^rx_?(info|metadata)$")  # keys that mark an object as a table's row
_OF_SERVERS = {"rxInfo", "uplink_message", "gateway_ids"}
_HELIUM_RATE = re.compile(r"SF(\d+)BW125")
_REPEAT_WARNING = "UPLINK_F_CNT_RETRANSMISSION"


class Place(Struct, gc=False):
    latitude: float | None = None
    longitude: float | None = None


class Names(Struct, gc=False):
    devEui: str = ""
    dev_eui: str | None = None
    dev_addr: str | None = None
    device_id: str = ""
    application_id: str | None = None
    application_ids: "Names | None" = None
    gateway_id: str = ""
    eui: str | None = None
    forwarder_gateway_id: str = ""
    forwarder_gateway_eui: str = ""


class Heard(Struct, gc=False):
    gatewayId: str = ""
    gatewayID: str = ""
    gateway_id: str = ""
    mac: str = ""
    gateway_ids: Names | None = None
    packet_broker: Names | None = None
    relay: Names | None = None
    snr: float | None = 0.0  # a zero is left out
    loRaSNR: float | None = None
    rssi: float | None = None
    channel_rssi: float | None = None
    location: Place | None = None
    time: str | None = None
    nsTime: str | None = None
    gwTime: str | None = None


class Modulation(Struct, gc=False):
    bandwidth: float = REGION_BANDWIDTH_HZ
    spreadingFactor: int = 0
    spreading_factor: int = 0
    spreadFactor: int = 0
    lora: "Modulation | None" = None


class Sent(Struct, gc=False):
    frequency: float | None = None
    dr: int | None = None
    modulation: Modulation | str | None = None
    loRaModulationInfo: Modulation | None = None
    dataRate: Modulation | None = None
    data_rate: Modulation | None = None


class RelayHop(Struct, gc=False):
    """How a relay heard the device."""

    devEui: str = ""
    dr: int = 0
    snr: float = 0.0
    rssi: float | None = None


class Hotspot(Struct, gc=False):
    id: str = ""
    name: str = ""
    snr: float | None = None
    rssi: float | None = None
    spreading: str = ""
    frequency: float | None = None  # in MHz


class HeliumEvent(Struct, gc=False):
    dev_eui: str
    fcnt: int
    hotspots: list[Hotspot]
    type: str | None = None
    devaddr: str | None = None
    payload_size: int | None = None
    reported_at: float | None = None


class Message(Struct, gc=False):
    session_key_id: str | None = None
    f_cnt: int | None = None
    frm_payload: str | None = None
    rx_metadata: list[Heard] | None = None
    settings: Sent | None = None
    received_at: str | None = None
    locations: dict[str, Place] | None = None


class Event(Struct, gc=False):
    deviceInfo: Names | None = None
    devEUI: str = ""
    fCnt: int | None = None
    fPort: int | None = None
    dr: int | None = None
    rxInfo: list[Heard] | None = None
    txInfo: Sent | None = None
    relayRxInfo: RelayHop | None = None
    devAddr: str | None = None
    adr: bool | None = None
    regionConfigId: str | None = None
    code: Any = None  # these two are of ChirpStack's log events
    context: Any = None
    end_device_ids: Names | None = None
    uplink_message: Message | None = None
    simulated: bool = False
    time: Any = None
    received_at: Any = None
    publishedAt: Any = None
    timestamp: Any = None
    logged_at: Any = msgspec.field(default=None, name="_timestamp")
    # An event may lie inside any of these:
    result: Any = None
    data: Any = None
    object: Any = None
    payload: Any = None
    events: Any = None

    @property
    def names_a_device(self) -> bool:
        return bool(self.deviceInfo or self.devEUI or self.end_device_ids)


decode_event = msgspec.json.Decoder(Event, strict=False).decode


def take_value(value: Any, store: Store, time_s: float = math.nan, depth: int = 0) -> None:
    """Store the uplinks in JSON that has been parsed already."""
    fields = value if isinstance(value, dict) else {}
    try:
        if "hotspots" in fields and "fcnt" in fields:
            return _helium(msgspec.convert(value, HeliumEvent, strict=False), store)
        if name := format_of(fields):
            store.other_formats[name] += 1
        elif any(_COLUMN.search(key) for key in fields) and not fields.keys() & _OF_SERVERS:
            store.flat_rows.append(fields)
        else:
            take(msgspec.convert(value, Event, strict=False), store, time_s, depth)
    except (msgspec.ValidationError, UnicodeError):
        store.skipped[DAMAGED] += 1
    return None


def take(event: Event, store: Store, time_s: float = math.nan, depth: int = 0) -> None:
    """Store an uplink, or those inside an envelope; count anything else."""
    stamp = (
        event.time or event.received_at or event.publishedAt or event.logged_at or event.timestamp
    )
    if isinstance(stamp, str | float | int) and not math.isnan(own_s := seconds(stamp)):
        time_s = own_s
    if event.uplink_message and event.end_device_ids and not event.simulated:
        return _things_stack(event.end_device_ids, event.uplink_message, time_s, store)
    if event.rxInfo and (event.deviceInfo or event.devEUI):
        return _chirpstack(event, event.rxInfo, time_s, store)
    if event.code == _REPEAT_WARNING and event.names_a_device and isinstance(event.context, dict):
        copies = store.further_copies.setdefault(_device_of(event), Counter())
        copies[str(event.context.get("f_cnt_up"))] += 1
    inner = list(_enclosed(event)) if depth < _DEEPEST else []
    for value in inner:
        take_value(value, store, time_s, depth + 1)
    store.skipped[OTHER] += not inner
    return None


def _enclosed(event: Event) -> Iterator[Any]:
    if event.names_a_device:
        return
    for held in (event.result, event.data, event.object, event.payload, event.events):
        if isinstance(held, str) and held.startswith("{"):
            try:
                held = msgspec.json.decode(held)
            except (msgspec.DecodeError, RecursionError, UnicodeError):
                continue
        yield from (
            item for item in (held if isinstance(held, list) else [held]) if isinstance(item, dict)
        )


@functools.lru_cache(2**16)
def _hex_id(text: str) -> str:
    """An EUI in hex, from hex or base64; any other id as it is."""
    if re.fullmatch(r"[A-Za-z0-9+/]{11}=", text):
        return base64.b64decode(text).hex()
    return plain_eui(text) or text.strip()


def _device_of(event: Event) -> str:
    return _hex_id(event.deviceInfo.devEui if event.deviceInfo else event.devEUI)


def _chirpstack(event: Event, heard: list[Heard], time_s: float, store: Store) -> None:
    if event.fCnt is None and not event.deviceInfo:  # version 3 writes a zero out; this is a join
        store.skipped[OTHER if event.fPort is None else UNCOUNTED] += 1
        return
    device = _device_of(event)
    data = event.data if isinstance(event.data, str) else ""
    size = _base64_bytes(data) if event.deviceInfo else 0  # some logs of version 3 have hex
    sent = event.txInfo or Sent()
    rate = sent.dr if event.dr is None else event.dr
    sf = sf_of(sent, 0 if rate is None and event.deviceInfo else rate, store)
    receptions = receptions_of(heard, store)
    if hop := event.relayRxInfo:  # all else is of the relay's own uplink
        sf = store.sf_of(hop.dr)
        receptions = [(f"relay {hop.devEui}", hop.snr, hop.rssi or math.nan)]
        store.relayed[device] += 1
    store.counted |= event.fCnt is not None
    store.add(
        *(device, event.fCnt or 0, time_of(heard, time_s), sf, size and size + OVERHEAD_BYTES),
        receptions,
        data=data,
        address=event.devAddr or "",
        adr=ADR_UNKNOWN if event.adr is None else ADR_ON if event.adr else ADR_OFF,
        frequency_hz=sent.frequency,
        region_id=event.regionConfigId or "",
    )


def _things_stack(names: Names, message: Message, time_s: float, store: Store) -> None:
    eui = _hex_id(names.dev_eui) if names.dev_eui and names.dev_eui.strip("0") else ""
    device = eui or names.device_id
    if device not in store.server_ids:
        application = names.application_ids.application_id if names.application_ids else ""
        store.server_ids[device] = ServerId(eui, application or "", names.device_id)
    if message.locations:
        _place(store.device_places, device, message.locations.get("user"))
    time_s = seconds(message.received_at) if math.isnan(time_s) else time_s
    sent = message.settings or Sent()
    heard = message.rx_metadata or []
    sf = sf_of(sent, None, store)
    size = _base64_bytes(message.frm_payload or "")
    receptions = receptions_of(heard, store)
    if any(gateway.partition(" ")[0] == "relay" for gateway, _, _ in receptions):
        store.relayed[device] += 1
    store.counted |= message.f_cnt is not None
    store.add(
        *(device, message.f_cnt or 0, time_of(heard, time_s), sf, size and size + OVERHEAD_BYTES),
        receptions,
        address=message.session_key_id or names.dev_addr or "",
        adr=ADR_USUAL,
        frequency_hz=sent.frequency,
    )


def _helium(event: HeliumEvent, store: Store) -> None:
    if event.type not in (None, "uplink"):  # a join has a counter too, of 0
        store.skipped[OTHER] += 1
        return
    first = event.hotspots[0] if event.hotspots else Hotspot()
    rate = _HELIUM_RATE.fullmatch(first.spreading)
    size = event.payload_size or 0
    store.counted = True
    store.add(
        *(_hex_id(event.dev_eui), event.fcnt, seconds(event.reported_at)),
        *(int(rate[1]) if rate else UNKNOWN_SF, size and size + OVERHEAD_BYTES),
        [
            (
                reception.name or reception.id or "gateway",
                math.nan if reception.snr is None else reception.snr,
                reception.rssi or math.nan,
            )
            for reception in event.hotspots
        ],
        address=event.devaddr or "",
        frequency_hz=first.frequency and 1e6 * first.frequency,
    )


def _base64_bytes(text: str) -> int:
    return len(text.rstrip("=")) * 3 // 4


def sf_of(sent: Sent, data_rate: int | None, store: Store) -> int:
    form = sent.loRaModulationInfo or sent.data_rate or sent.dataRate or sent.modulation
    if not isinstance(form, Modulation):
        return UNKNOWN_SF if data_rate is None else store.sf_of(data_rate)
    lora = form.lora or form
    usual = lora.bandwidth in (REGION_BANDWIDTH_HZ, REGION_BANDWIDTH_HZ / 1000)
    return usual * (lora.spreadingFactor or lora.spreading_factor or lora.spreadFactor)


def _place(places: dict[str, tuple[float, float]], name: str, place: Place | None) -> None:
    if place and (place.longitude or place.latitude):
        east = place.longitude or 0.0
        north = place.latitude or 0.0
        if abs(east) <= 180 and abs(north) <= 90:
            places[name] = east, north


def time_of(heard: list[Heard], event_s: float) -> float:
    """The server's own time comes first, since an event's may be a gateway's, and years off."""
    for reception in heard:
        if reception.nsTime and not math.isnan(server_s := seconds(reception.nsTime)):
            return server_s
    for reception in heard if math.isnan(event_s) else ():
        if not math.isnan(gateway_s := seconds(reception.time or reception.gwTime)):
            return gateway_s
    return event_s


def receptions_of(heard: list[Heard], store: Store) -> list[Reception]:
    receptions: list[Reception] = []
    for reception in heard:
        if reception.gateway_ids is None:
            gateway = (
                _hex_id(
                    reception.gatewayId
                    or reception.gatewayID
                    or reception.gateway_id
                    or reception.mac
                )
                or "gateway"
            )
        elif reception.relay:  # every relay has the gateway id "relay"
            gateway = f"relay {reception.relay.device_id}"
        elif far := reception.packet_broker:
            gateway = far.forwarder_gateway_id or far.forwarder_gateway_eui or "packetbroker"
        else:
            gateway = reception.gateway_ids.gateway_id or reception.gateway_ids.eui or "gateway"
        if gateway not in store.gateway_places:
            _place(store.gateway_places, gateway, reception.location)
        snr_db = reception.snr if reception.loRaSNR is None else reception.loRaSNR
        rssi_dbm = reception.rssi or reception.channel_rssi or math.nan
        receptions.append((gateway, math.nan if snr_db is None else snr_db, rssi_dbm))
    return receptions
