// A learned ADR policy for ChirpStack 4, written by `mmalora export`.
// The server parses this file anew for every uplink, so the weights are strings, read on demand.

const POLICY = __POLICY__;
const ROUND = 20; // frames
const LEAST_SPAN = 15; // frames that a history must cover
const DEFAULT_FLOOR = 0.9;

export function id() {
  return POLICY.id;
}

export function name() {
  return POLICY.name;
}

export function handle(request) {
  const present = { dr: request.dr, txPowerIndex: request.txPowerIndex, nbTrans: request.nbTrans };
  const slowest = POLICY.sf7Rate - POLICY.factors + 1;
  const known = request.dr >= slowest && request.dr <= POLICY.sf7Rate;
  if (!request.adr || request.regionCommonName !== POLICY.region || !known) return present;

  const limits = {
    minDr: request.minDr ?? slowest,
    maxDr: request.maxDr ?? POLICY.sf7Rate,
    maxIndex: request.maxTxPowerIndex ?? POLICY.topIndex + POLICY.levels - 1,
  };
  const history = usableHistory(request);
  const wanted = (history && choose(request, history, limits, slowest)) || present;
  return {
    dr: clamp(wanted.dr, limits.minDr, limits.maxDr),
    txPowerIndex: clamp(wanted.txPowerIndex, 0, limits.maxIndex),
    nbTrans: clamp(wanted.nbTrans, 1, 15),
  };
}

function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

// The frames at the present power, if the latest is the first of its round to arrive.
function usableHistory(request) {
  const all = (request.uplinkHistory ?? []).slice(-ROUND);
  let first = 0;
  for (let i = 0; i < all.length; i++) {
    if (i > 0 && !(all[i].fCnt > all[i - 1].fCnt)) return null; // the counters were reset
    if (all[i].txPowerIndex !== request.txPowerIndex) first = i + 1;
  }
  const history = all.slice(first);
  if (history.length < 2) return null;
  const [before, latest] = history.slice(-2).map((frame) => frame.fCnt);
  const due = Math.floor(latest / ROUND) > Math.floor(before / ROUND);
  return due && latest - history[0].fCnt + 1 >= LEAST_SPAN ? history : null;
}

// A device variable that is a plain number in range, or else the default.
function variable(request, key, least, most, otherwise) {
  const text = String(request.deviceVariables?.[key] ?? "").trim();
  const value = /^(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : NaN;
  return value >= least && value <= most ? value : otherwise;
}

function choose(request, history, limits, slowest) {
  const { sf7Rate, topIndex, levels, factors } = POLICY;
  const floor = variable(request, "pdr_floor", 1e-9, 1, DEFAULT_FLOOR);
  const allowedSf = 7 + sf7Rate - clamp(limits.minDr, slowest, sf7Rate);
  const maxSf = Math.min(allowedSf, Math.floor(variable(request, "max_sf", 7, 12, 12)));
  const sf = 7 + sf7Rate - request.dr;
  const level = clamp(topIndex + levels - 1 - request.txPowerIndex, 0, levels - 1);
  const repeats = clamp(request.nbTrans, 1, 3);
  const seen = {
    sf,
    tx_power_dbm: POLICY.powersDbm[level],
    repeats,
    max_sf: maxSf,
    pdr_floor: Math.ceil(floor * ROUND - 1e-4) / ROUND,
    unheard: 0,
    ...summarise(history),
  };
  let signal = POLICY.features.map(([key, centre, scale]) =>
    Math.fround(clamp((seen[key] - centre) / scale, -POLICY.limit, POLICY.limit)),
  );
  if (!signal.every(Number.isFinite)) return null;
  POLICY.layers.forEach((layer, index) => {
    signal = apply(layer, index ? signal.map((value) => Math.max(value, 0)) : signal);
  });

  // The outputs are terms: the state's, then a block each for the action, the pair of SF and
  // power, the SF, the power and the repeats, and last one for keeping the setting.
  const pairs = factors * levels;
  const [byPair, bySf] = [1 + 3 * pairs, 1 + 4 * pairs];
  const [byLevel, byRepeats] = [bySf + factors, bySf + factors + levels];
  const kept = (repeats - 1) * pairs + (sf - 7) * levels + level;
  let best = null;
  let bestValue = -Infinity;
  for (let action = 0; action < 3 * pairs; action++) {
    const [r, pair] = [Math.floor(action / pairs), action % pairs];
    const [s, p] = [Math.floor(pair / levels), pair % levels];
    const answer = { dr: sf7Rate - s, txPowerIndex: topIndex + levels - 1 - p, nbTrans: r + 1 };
    const tooLong = maxSf < 6 + factors && (r + 1) * 2 ** (7 + s) > 2 ** maxSf;
    if (tooLong || answer.dr > limits.maxDr || answer.txPowerIndex > limits.maxIndex) continue;
    const value =
      signal[1 + action] + signal[byPair + pair] + signal[bySf + s] + signal[byLevel + p] +
      signal[byRepeats + r] + (action === kept ? signal[byRepeats + 3] : 0);
    if (value > bestValue) [best, bestValue] = [answer, value];
  }
  return best;
}

function summarise(history) {
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const column = (key) => history.map((frame) => frame[key] ?? NaN);
  const snrs = column("maxSnr");
  const middle = mean(snrs);
  return {
    frames: history.length,
    loss: 1 - history.length / (history[history.length - 1].fCnt - history[0].fCnt + 1),
    snr_mean_db: middle,
    snr_deviation_db: Math.sqrt(mean(snrs.map((snr) => (snr - middle) ** 2))),
    snr_min_db: Math.min(...snrs),
    snr_max_db: Math.max(...snrs),
    rssi_mean_dbm: mean(column("maxRssi")),
    gateways: mean(column("gatewayCount")),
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
