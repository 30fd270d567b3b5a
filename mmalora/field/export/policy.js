// The second part: a learned policy. The server parses this file anew for every uplink, so the
// weights are strings, which are read on demand.

const POLICY = __POLICY__;
const FLOORS = [0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1];

function limitsOf(eui) {
  return { floor: 0.9, maxSf: 6 + POLICY.factors, dwells: 1 };
}

// The setting to command, or null to leave the device alone.
function choose(device, link) {
  if (!link || !(link.turn || urgent(device, link))) return null;
  // A network answers anything outside its training. So it is kept from settings that buy nothing,
  // and is also asked for the higher floors, wherever that could be clearly cheaper. In heavy
  // traffic, though, a dearer SF avoids collisions.
  const jammed = link.loss > LOSSY && device.present.repeats === 1 && device.limitSf < device.own.maxSf;
  const all = optionsOf(device, link);
  const most = Math.max(...all.map((option) => option.pdr));
  const sureMj = all.find((option) => option.pdr >= 0.98 * most)?.mj;
  const options = all.filter((option) => option.mj <= (jammed ? 4 : 1.5) * sureMj);
  let best = pick(device, link, safeOf(device, link, options, device.floor), device.floor);
  for (const floor of jammed ? [] : FLOORS.filter((one) => one > device.floor)) {
    const safe = safeOf(device, link, options, floor);
    if (!best || !safe.length || best.mj < 1.1 * safe[0].mj) break;
    const other = pick(device, link, safe, floor);
    if (other && 1.1 * other.mj < best.mj) best = other;
  }
  const unsafe = fails(device, link) || !allowed(device, device.present) || mayBeEmpty(device);
  if (link.turn || !best || unsafe) return best;
  return best.mj < 0.6 * cost(device.present) ? best : null;
}

// The one of the safe settings that the network values most.
function pick(device, link, safe, floor) {
  if (safe.length < 2) return safe[0] ?? null;
  const { factors } = POLICY;
  const levels = PLUGIN.madeLevels; // the network takes any higher level for its top one
  const seen = observe(device, link, floor);
  let signal = POLICY.features.map(([key, centre, scale]) =>
    Math.fround(clamp((seen[key] - centre) / scale || 0, -POLICY.limit, POLICY.limit)),
  );
  POLICY.layers.forEach((layer, index) => {
    signal = apply(layer, index ? signal.map((value) => Math.max(value, 0)) : signal);
  });

  // The outputs are terms: the state's, then a block each for the action, the pair of SF and
  // power, the SF, the power and the repeats, and last one for keeping the setting.
  const pairs = factors * levels;
  const [byPair, bySf] = [1 + 3 * pairs, 1 + 4 * pairs];
  const [byLevel, byRepeats] = [bySf + factors, bySf + factors + levels];
  let best = null;
  let bestValue = -Infinity;
  for (const option of safe) {
    const [s, p, r] = [option.sf - 7, Math.min(option.level, levels - 1), option.repeats - 1];
    const pair = s * levels + p;
    const value =
      signal[1 + r * pairs + pair] + signal[byPair + pair] + signal[bySf + s] +
      signal[byLevel + p] + signal[byRepeats + r] +
      (isPresent(device, option) ? signal[byRepeats + 3] : 0);
    if (value > bestValue) [best, bestValue] = [option, value];
  }
  return best;
}

// The live game's observation.
function observe({ present, limitSf, marginDb }, { frames, span }, floor) {
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const snrs = frames.map((frame) => frame.maxSnr + present.wideDb - marginDb);
  const middle = mean(snrs);
  return {
    sf: present.sf,
    tx_power_dbm: PLUGIN.powersDbm[Math.min(present.level, PLUGIN.madeLevels - 1)],
    repeats: present.repeats,
    max_sf: limitSf,
    pdr_floor: Math.ceil(floor * ROUND - 1e-4) / ROUND,
    frames: frames.length,
    loss: 1 - frames.length / span,
    snr_mean_db: middle,
    snr_deviation_db: Math.sqrt(mean(snrs.map((snr) => (snr - middle) ** 2))),
    snr_min_db: Math.min(...snrs),
    snr_max_db: Math.max(...snrs),
    rssi_mean_dbm: mean(frames.map((frame) => frame.maxRssi)) - marginDb,
    gateways: mean(frames.map((frame) => frame.gatewayCount)),
    unheard: 0,
  };
}

// A weight is two characters, digits in base 90. Each input has a row, and the last is the bias.
function apply({ outputs, scale, digits }, inputs) {
  const sums = new Array(outputs).fill(0);
  [...inputs, 1].forEach((input, row) => {
    if (input === 0) return;
    for (let k = 0, at = 2 * row * outputs; k < outputs; k++, at += 2) {
      sums[k] += input * (90 * digits.charCodeAt(at) + digits.charCodeAt(at + 1) - POLICY.zero);
    }
  });
  return sums.map((sum) => sum * scale);
}
