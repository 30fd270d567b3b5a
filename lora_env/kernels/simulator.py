"""The packet simulator: the ground truth for both models, sharing none of their probabilities.

Packets are scheduled in order of time, a batch at a time, and judged as they start. A device has
at most one packet on the air, so the state is one row per device however long the run.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.consumption import spending_under
from lora_env.errors import check_whole
from lora_env.kernels.compiling import compiled, inlined
from lora_env.kernels.links import at_sf, choices, lead_s, sent_rate_hz, thresholds
from lora_env.metrics import Metrics
from lora_env.network.allocation import Actions, Allocation, check_scorable, groups_of
from lora_env.network.scenario import Scenario
from lora_env.radio.airtime import MIN_SF, SPREADING_FACTORS
from lora_env.radio.fading import RAYLEIGH_DB, WEIBULL_SCALE
from lora_env.radio.path_loss import from_db

BATCH_PACKETS = 8192
_NOBODY = -1
# What becomes of a packet at one gateway; its fate is the best over the gateways.
_WEAK, _NO_DEMODULATOR, _COLLIDED, _RECEIVED = range(4)
MOST_PACKETS = 10**7  # for each device


@dataclass(frozen=True, eq=False)
class Simulation(Metrics):
    """`Metrics` from counted packets, with the counts.

    Attributes:
        sent: Each device's packets, which are those received and the three kinds of loss.
        received: Those that any gateway received.
        lost_to_weak_signal: Those that were too weak, or lost on their link, at every gateway.
        lost_to_demodulators: Those for which no gateway that heard them had a demodulator free.
        lost_to_collision: Those that other packets destroyed.
        gateway_received: The packets that each gateway decoded.
        duration_s: The simulated time.
    """

    sent: IntArray
    received: IntArray
    lost_to_weak_signal: IntArray  # below sensitivity, or lost on its link, at every gateway
    lost_to_demodulators: IntArray  # no gateway that heard it had a demodulator free
    lost_to_collision: IntArray
    gateway_received: IntArray  # [gateway]; a packet counts at each gateway that decoded it
    duration_s: float


class Air(NamedTuple):
    """The fixed facts of each device, its latest packet, and the counts so far."""

    channel: IntArray
    sf: IntArray
    airtime_s: FloatArray
    lead_s: FloatArray
    mean_mw: FloatArray  # [device, gateway]
    sensitivity_mw: FloatArray  # [SF]
    capture: FloatArray  # [wanted SF, interfering SF]
    fading: bool
    depth: FloatArray  # [device, gateway] fading deviation over Rayleigh's; no rows unless Weibull
    fades: FloatArray | None  # equally likely powers over the mean, under one of the `LAWS`
    loss: FloatArray  # [device, gateway]; no rows if there is none
    hopping: bool
    duration_s: float  # packets that start outside 0..duration interfere, but are not counted
    start_s: FloatArray
    power_mw: FloatArray  # [device, gateway]
    fate: IntArray  # [device, gateway]
    energy: FloatArray | None  # [device, interfering SF, gateway] that overlaps, if it is summed
    pending: BoolArray
    newest: IntArray  # [channel] head of a linked list of the packets that may be on the air
    older: IntArray  # [device] its links
    busy_until_s: FloatArray  # [gateway, demodulator]; no columns if unlimited
    counts: IntArray  # [device, fate]
    gateway_received: IntArray


def simulate(
    scenario: Scenario,
    allocation: Allocation,
    packets_per_device: int = 5000,
    seed: int = 0,
    demodulators: int | None = None,
) -> Simulation:
    """Score an allocation by sending packets.

    Args:
        scenario: The network.
        allocation: Each device's channel, SF and power.
        packets_per_device: How many a device sends on average. All run for the same time, so those
            that the duty cycle holds back send fewer.
        seed: Seeds the packets' times and fades.
        demodulators: How many packets a gateway can follow at once; 8 on common hardware, and any
            number unless given.

    Returns:
        The metrics, with the counts of what became of the packets.
    """
    settings = scenario.settings
    settings.refuse_live_only()
    settings.refuse_custom_model("the packet simulator")
    check_scorable(settings, allocation, Actions.of(settings))
    rng = np.random.default_rng([check_whole("seed", seed, 0), 3])
    rate_hz = at_sf(sent_rate_hz(scenario, scenario.airtime_s), allocation.sf)
    duration_s = check_whole("packets_per_device", packets_per_device, 1, MOST_PACKETS) / float(
        rate_hz.mean()
    )
    air = open_air(scenario, allocation, duration_s, demodulators)
    pause_s = air.airtime_s / settings.duty_cycle
    mean_wait_s = 1 / scenario.packet_rate_hz
    longest_s = float(air.airtime_s.max())
    # Start in the steady state: a device is in its pause for that pause's share of the time.
    pausing = rng.random(len(pause_s)) < pause_s * rate_hz
    first_s = pausing * pause_s * rng.random(len(pause_s)) - longest_s
    first_s += rng.exponential(mean_wait_s, len(pause_s))
    queue = np.argsort(first_s)  # sorted, so a heap
    due_s = first_s[queue]
    while due_s[0] < duration_s + longest_s:
        transmit(air, *schedule(queue, due_s, pause_s, mean_wait_s, BATCH_PACKETS, rng), rng)
    return close_air(scenario, allocation, air)


def open_air(
    scenario: Scenario, allocation: Allocation, duration_s: float, demodulators: int | None
) -> Air:
    settings = scenario.settings
    links = scenario.links
    devices = len(allocation)
    sf = allocation.sf - MIN_SF
    sums = (devices, len(SPREADING_FACTORS), settings.gateways)
    power_mw = from_db(allocation.tx_power_dbm) * (allocation.sf <= scenario.silent_above_sf)
    limit = 0 if demodulators is None else check_whole("demodulators", demodulators, 1)
    return Air(
        groups_of(settings, allocation.channel),
        sf,
        at_sf(scenario.airtime_s, allocation.sf),
        lead_s(settings)[sf],
        power_mw[:, None] * scenario.gain,
        *thresholds(settings),
        fading=settings.fading != "none",
        depth=links.fading_db[: devices if settings.fading == "weibull" else 0] / RAYLEIGH_DB,
        fades=from_db(settings.fades.db) if settings.fading_law else None,
        loss=links.loss[: devices if links.loss.any() else 0].copy(),
        hopping=settings.hopping,
        duration_s=float(duration_s),
        start_s=np.zeros(devices),
        power_mw=np.zeros(scenario.gain.shape),
        fate=np.zeros(scenario.gain.shape, np.int64),
        energy=np.zeros(sums) if settings.interference == "summed" else None,
        pending=np.zeros(devices, bool),
        newest=np.full(settings.channels, _NOBODY),
        older=np.full(devices, _NOBODY),
        busy_until_s=np.full((settings.gateways, min(limit, devices)), -1e300),
        counts=np.zeros((devices, 4), np.int64),
        gateway_received=np.zeros(settings.gateways, np.int64),
    )


def close_air(scenario: Scenario, allocation: Allocation, air: Air) -> Simulation:
    _count_all(air)
    sent = air.counts.sum(axis=1)
    weak, no_demodulator, collided, received = air.counts.T.copy()
    pdr = received / np.maximum(sent, 1)
    bits_per_j = choices(scenario, allocation).bits_per_j
    return Simulation(
        pdr=pdr,
        ee_bits_per_j=pdr * bits_per_j,
        served=pdr >= scenario.pdr_floor,
        spending=spending_under(scenario, allocation),
        sent=sent,
        received=received,
        lost_to_weak_signal=weak,
        lost_to_demodulators=no_demodulator,
        lost_to_collision=collided,
        gateway_received=air.gateway_received,
        duration_s=air.duration_s,
    )


@compiled
def schedule(
    queue: IntArray,
    due_s: FloatArray,
    pause_s: FloatArray,
    mean_wait_s: FloatArray | float,
    packets: int,
    rng: np.random.Generator,
) -> tuple[IntArray, FloatArray]:
    """The next packets' devices and starts. `queue` and `due_s` are a heap, kept up to date."""
    devices = np.empty(packets, np.int64)
    starts_s = np.empty(packets)
    wait_s = mean_wait_s + 0 * pause_s  # by device
    for packet in range(packets):
        device = devices[packet] = queue[0]
        starts_s[packet] = due_s[0]
        next_s = due_s[0] + pause_s[device] + wait_s[device] * rng.standard_exponential()
        hole = 0
        child = 1
        while child < len(queue):
            if child + 1 < len(queue):
                child += int(due_s[child + 1] < due_s[child])
            if due_s[child] >= next_s:
                break
            queue[hole] = queue[child]
            due_s[hole] = due_s[child]
            hole = child
            child = 2 * child + 1
        queue[hole] = device
        due_s[hole] = next_s
    return devices, starts_s


@compiled
def transmit(air: Air, devices: IntArray, starts_s: FloatArray, rng: np.random.Generator) -> None:
    """Put packets on the air, in order of their starts."""
    for packet in range(len(devices)):
        device = devices[packet]
        now_s = starts_s[packet]
        _clear_ended(air, device, now_s)
        if air.hopping:
            air.channel[device] = int(rng.random() * len(air.newest))
            _clear_ended(air, device, now_s)
        air.start_s[device] = now_s
        air.pending[device] = 0 <= now_s < air.duration_s
        for gateway in range(air.mean_mw.shape[1]):
            fade = _fade(air.fades, air.fading, rng)
            if len(air.depth):
                fade = (fade / WEIBULL_SCALE) ** air.depth[device, gateway]
            air.power_mw[device, gateway] = fade * air.mean_mw[device, gateway]
            lost = len(air.loss) > 0 and rng.random() < air.loss[device, gateway]
            air.fate[device, gateway] = _WEAK if lost else _RECEIVED
        _lock_on(air, device)
        other = air.newest[air.channel[device]]
        air.older[device] = other
        air.newest[air.channel[device]] = device
        while other != _NOBODY:
            _contest(air, air.energy, device, other)
            other = air.older[other]


@inlined
def _fade(fades: FloatArray | None, fading: bool, rng: np.random.Generator) -> float:
    if fades is None:
        return rng.standard_exponential() if fading else 1.0
    return float(fades[int(rng.random() * len(fades))])


@inlined
def _clear_ended(air: Air, device: int, now_s: float) -> None:
    """Count the finished packets of a device's channel, its own last one among them."""
    channel = air.channel[device]
    newer = _NOBODY
    other = air.newest[channel]
    while other != _NOBODY:
        if other != device and air.start_s[other] + air.airtime_s[other] > now_s:
            newer = other
        else:
            _count(air, other)
            if newer == _NOBODY:
                air.newest[channel] = air.older[other]
            else:
                air.older[newer] = air.older[other]
        other = air.older[other]


@inlined
def _lock_on(air: Air, device: int) -> None:
    """An audible packet holds a demodulator to its end, whether or not it survives."""
    now_s = air.start_s[device]
    sensitivity_mw = air.sensitivity_mw[air.sf[device]]
    for gateway in range(air.fate.shape[1]):
        heard = air.power_mw[device, gateway] >= sensitivity_mw
        heard &= air.fate[device, gateway] != _WEAK
        fate = _RECEIVED if heard else _WEAK
        if air.busy_until_s.shape[1] and heard:
            fate = _NO_DEMODULATOR
            for slot in range(air.busy_until_s.shape[1]):
                if air.busy_until_s[gateway, slot] <= now_s:
                    air.busy_until_s[gateway, slot] = now_s + air.airtime_s[device]
                    fate = _RECEIVED
                    break
        air.fate[device, gateway] = fate


@inlined
def _interfere(air: Air, wanted: int, rival: int) -> None:
    if air.start_s[rival] + air.airtime_s[rival] > air.start_s[wanted] + air.lead_s[wanted]:
        capture = air.capture[air.sf[wanted], air.sf[rival]]
        for gateway in range(air.fate.shape[1]):
            beaten = air.power_mw[wanted, gateway] < capture * air.power_mw[rival, gateway]
            best = _COLLIDED if beaten else _RECEIVED
            air.fate[wanted, gateway] = min(air.fate[wanted, gateway], best)


@inlined
def _contest(air: Air, energy: FloatArray | None, newer: int, older: int) -> None:
    """Judge two packets that overlap, or add to each the other's energy during that time."""
    if energy is None:
        _interfere(air, newer, older)
        _interfere(air, older, newer)
        return
    left_s = air.start_s[older] + air.airtime_s[older] - air.start_s[newer]
    overlap_s = min(left_s, air.airtime_s[newer])
    for gateway in range(air.fate.shape[1]):
        energy[newer, air.sf[older], gateway] += overlap_s * air.power_mw[older, gateway]
        energy[older, air.sf[newer], gateway] += overlap_s * air.power_mw[newer, gateway]


@inlined
def _judge_energies(air: Air, energy: FloatArray | None, device: int) -> None:
    """A packet must outweigh each SF's sum by that SF's threshold. The sums begin anew."""
    if energy is None:
        return
    for sf in range(energy.shape[1]):
        capture = air.capture[air.sf[device], sf]
        for gateway in range(air.fate.shape[1]):
            own = air.power_mw[device, gateway] * air.airtime_s[device]
            if own < capture * energy[device, sf, gateway]:
                air.fate[device, gateway] = min(air.fate[device, gateway], _COLLIDED)
            energy[device, sf, gateway] = 0.0


@inlined
def _count(air: Air, device: int) -> None:
    _judge_energies(air, air.energy, device)
    if air.pending[device]:
        best = _WEAK
        for gateway in range(air.fate.shape[1]):
            best = max(best, air.fate[device, gateway])
            air.gateway_received[gateway] += air.fate[device, gateway] == _RECEIVED
        air.counts[device, best] += 1
        air.pending[device] = False


@compiled
def _count_all(air: Air) -> None:
    for device in range(len(air.pending)):
        _count(air, device)
