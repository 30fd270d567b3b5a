// A ChirpStack 4 ADR plug-in, written by `mmalora export`. List it in `[network] adr_plugins`.
//
// This first part is the guard, which a policy and a plan share. It estimates a device's link from
// its history, and decides when to act and which settings are safe. The second part has `choose`,
// which picks one of those. A setting is {sf, level, repeats}; repeats are LoRaWAN's NbTrans.
//
// The server does not say how long a device's payload is, how often it sends, or how loud its radio
// can be. Unless the guard is told, it does only what is safe whatever these are.

const PLUGIN = __PLUGIN__;
const ROUND = 20; // frames between a device's turns, and in a full history
const LEAST_SPAN = 15; // frames that a history must cover at a turn
const TOLERANCE = 0.07; // by which a cautious forecast may miss the floor
const CLEAR_MISS = 0.1; // of the floor
const CAUTION = 1; // standard errors of the link's level
const USUAL_DEVIATION_DB = 2.5;
const MOST_LOSS = 0.3; // of a real link; more is put down to collisions, which repeats would feed
const LONGEST_BURST = 4; // more lost frames in a row are weakness or an outage
const BACK_OFF_GAP = 32; // after so many lost frames, a device may have gone to full power
const CHEAP = 1.25; // times the energy of the lowest power on the same SF
const AMPLE_DB = 12; // of margin, which outlasts the deep fades of real links
const LOSSY = 0.06; // of the transmissions, lost however strong they are
const RULE_MARGIN_DB = 10; // ChirpStack's default installation margin
const ONE_WAY_DB = 1; // of further margin for a faster rate, if the device could not be slowed again
const WEAKER_DB = 2; // at which margin is valued
const PRICE = 0.3; // the delivery that margin must add there, for each natural logarithm of energy
const HEADER_BYTES = 13; // that a frame has beside the application's payload
const RECENT = [1, 3, 8]; // lengths of the history's end in which a fall is looked for

export function id() {
  return PLUGIN.id;
}

export function name() {
  return PLUGIN.name;
}

export function handle(request) {
  const present = { dr: request.dr, txPowerIndex: request.txPowerIndex, nbTrans: request.nbTrans };
  const known = request.regionCommonName === PLUGIN.region && PLUGIN.rates[request.dr];
  if (!request.adr || !known) return present;

  const device = deviceOf(request);
  if (!device) return present;
  const link = linkOf(request, device);
  const byRule = device.untold ? Math.min(repeatsByRule(request), device.askedRepeats) : 0;
  // A change of repeats will clear the history, so this is the last chance to act on it.
  if (link && byRule > device.present.repeats) link.turn = link.span >= LEAST_SPAN;
  const wanted = link && device.untold && !device.own.listed ? chooseUntold(device, link) : choose(device, link);
  const answer = { ...present };
  // A device that is above the server's fastest rate is brought down to that, as the rule does it.
  const wantedDr = wanted ? PLUGIN.sf7Rate + 7 - wanted.sf : present.dr;
  const slower = wantedDr < Math.min(present.dr, device.maxDr);
  if (wanted && (!slower || (device.knowsAirtime && wanted.sf <= device.carryingSf))) {
    const index = PLUGIN.lowestIndex - wanted.level;
    // An index below that of the device's top power changes nothing, and is not worth a command.
    const same = wanted.level === device.present.level && index >= present.txPowerIndex;
    answer.dr = wantedDr;
    answer.txPowerIndex = same ? present.txPowerIndex : index;
    answer.nbTrans = wanted.repeats;
  }
  const dr = clamp(answer.dr, device.minDr, device.maxDr);
  const [sf] = PLUGIN.rates[dr] ?? [7];
  const fitting = device.asPlanned ? 15 : Math.max(copiesThatFit(device, sf), 1);
  const chosen = clamp(answer.nbTrans, 1, Math.min(device.maxRepeats < 3 ? device.maxRepeats : 15, fitting));
  return {
    dr,
    txPowerIndex: clamp(answer.txPowerIndex, 0, device.maxIndex),
    nbTrans: byRule || chosen,
  };
}

// Without the period, the guard cannot answer a loss with repeats of its own, and more margin would
// only feed collisions. So on a lossy link it takes the steps of ChirpStack's rule. On any other it
// also speeds a device up as soon as that rule would by the mean SNR, since slow frames collide most.
function chooseUntold(device, link) {
  const { present, minSf, minLevel, topLevel, marginDb } = device;
  const snrs = link.frames.map((frame) => frame.maxSnr - neededDb(present.sf) - marginDb - RULE_MARGIN_DB);
  const kept = { ...present, repeats: 1 };
  if (!allowed(device, kept)) return choose(device, link);
  if (link.loss > LOSSY) {
    const steps = Math.max(Math.trunc(Math.max(...snrs) / 3), snrs.length < ROUND ? 0 : -Infinity);
    const faster = clamp(steps, 0, present.sf - minSf);
    return { ...kept, sf: present.sf - faster, level: clamp(present.level + faster - steps, minLevel, topLevel) };
  }
  const spareDb = snrs.reduce((sum, snr) => sum + snr) / snrs.length;
  const sf = Math.max(minSf, present.sf - Math.floor(spareDb / 2.5));
  return choose(device, link) ?? (sf < present.sf ? { ...kept, sf } : null);
}

// The repeats of ChirpStack's own rule. Without the period, no others are known to be harmless.
function repeatsByRule({ uplinkHistory, nbTrans }) {
  const frames = (uplinkHistory ?? []).slice(-ROUND);
  const lost = frames.length < ROUND ? 0 : frames[ROUND - 1].fCnt - frames[0].fCnt + 1 - ROUND;
  const { bandsPercent, table } = PLUGIN.ruleRepeats;
  const band = bandsPercent.filter((least) => (100 * lost) / ROUND >= least).length;
  return table[band][clamp(nbTrans, 1, 3) - 1];
}

function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

// A device variable that is a plain number in range, or else the default.
function variable(request, key, least, most, otherwise) {
  const text = request.deviceVariables?.[key];
  if (text === undefined) return otherwise;
  const value = /^\s*(\d+\.?\d*|\.\d+)\s*$/.test(text) ? Number(text) : NaN;
  return value >= least && value <= most ? value : otherwise;
}

// What is known of a device's traffic and radio: its own variables, or else the stricter of what the
// plan and the export say. A fact that nobody gives, or that is malformed, is NaN.
function factsOf(request, own) {
  const fact = (key, least, most, stricter) => {
    if (request.deviceVariables?.[key] !== undefined) return variable(request, key, least, most, NaN);
    const told = [own[key], PLUGIN.fleet[key]].filter(Number.isFinite);
    return told.length ? stricter(...told) : NaN;
  };
  const payload = fact("app_payload_bytes", 0, 242, Math.max);
  const periodS = fact("period_s", 1e-3, 1e9, Math.min);
  return {
    bytes: HEADER_BYTES + payload,
    budgetS: periodS * variable(request, "duty_cycle", 1e-6, 1, PLUGIN.dutyCycle),
    topDbm: variable(request, "max_tx_power_dbm", 0, 40, PLUGIN.fleet.max_tx_power_dbm ?? own.topDbm),
    // The plan has weighed this device's duty cycle already, with its usual payload.
    asPlanned: own.listed && Object.is(payload, own.app_payload_bytes) && Object.is(periodS, own.period_s),
  };
}

// The time on air of a LoRaWAN uplink at 125 kHz.
function airtimeS(sf, bytes) {
  const blocks = Math.max(Math.ceil((8 * bytes - 4 * sf + 44) / (4 * (sf > 10 ? sf - 2 : sf))), 0);
  return ((20.25 + 5 * blocks) * 2 ** sf) / 125000;
}

// How many copies of a frame the duty cycle surely lets out. None is sure without the period.
function copiesThatFit({ budgetS, longestBytes }, sf) {
  return Math.floor(budgetS / airtimeS(sf, longestBytes) + 1e-9) || 0;
}

// The device's present setting, and what it may be given. Null if its version has other data
// rates or power steps than the server, so that it would misread any command.
function deviceOf(request) {
  const { sf7Rate, lowestIndex } = PLUGIN;
  const [sf, wideDb] = PLUGIN.rates[request.dr]; // a wider band has more noise
  const eui = String(request.devEui).toLowerCase();
  const own = limitsOf(eui);
  const minDr = request.minDr ?? 0;
  const maxDr = request.maxDr ?? request.maxRr ?? sf7Rate; // misspelt before ChirpStack 4.5
  const version = `${request.macVersion} ${request.regParamsRevision}`;
  const [, ownMaxIndex, mostBytes, usualCommands] = PLUGIN.versions.find(([one]) => version.match(one));
  if (!usualCommands) return null;
  const maxIndex = Math.min(request.maxTxPowerIndex ?? lowestIndex, ownMaxIndex);
  // A device replaces a payload that its rate cannot carry by an empty frame. Under a dwell time
  // it also refuses SF11 and SF12, but one that is heard there may use its rate.
  const { bytes, budgetS, topDbm, asPlanned } = factsOf(request, own);
  const knowsAirtime = bytes > 0 && budgetS > 0;
  const lastSf = (table) => (bytes > 0 ? 6 + table.filter((most) => bytes <= most).length : sf);
  // Only the device's variable can say that it has a dwell time. If it merely may have one, it is
  // never moved to a rate that the dwell time rules out, nor forced off one.
  const dwells = PLUGIN.dwellBytes ? variable(request, "dwell_time", 0, 1, own.dwells ? NaN : 0) : 0;
  const sureSf = Math.min(lastSf(mostBytes), dwells === 0 ? 12 : sf > 10 ? sf : lastSf(PLUGIN.dwellBytes));
  const carryingSf = Number.isNaN(dwells) ? clamp(sf, sureSf, lastSf(mostBytes)) : sureSf;
  const traffic = { budgetS, longestBytes: bytes || mostBytes[sf - 7] };
  let dutySf = 12;
  while (knowsAirtime && dutySf > 7 && !copiesThatFit(traffic, dutySf)) dutySf--;
  const askedSf = Math.floor(variable(request, "max_sf", 7, 12, 12));
  const offeredSf = Math.max(7, Math.min(own.maxSf, askedSf, 7 + sf7Rate - minDr));
  const limitSf = Math.min(offeredSf, dutySf);
  // A wide rate carries any payload, and so does SF7.
  const slowestSf = Math.max(7, Math.min(carryingSf, knowsAirtime ? 12 : wideDb ? 7 : sf));
  const topLevel = Math.max(PLUGIN.powersDbm.filter((dbm) => !(dbm > topDbm)).length - 1, 0);
  const repeats = clamp(request.nbTrans, 1, 3);
  // Without the counter check, the application would get every repeat as an uplink.
  const askedRepeats = request.skipFCntCheck ? 1 : Math.floor(variable(request, "max_repeats", 1, 3, 3));
  let hash = 0;
  for (let at = 0; at < eui.length; at++) hash = (31 * hash + eui.charCodeAt(at)) % 65521;
  return {
    own,
    ...traffic,
    knowsAirtime,
    asPlanned,
    untold: !(budgetS > 0 || asPlanned), // of the period
    present: { sf, level: clamp(lowestIndex - request.txPowerIndex, 0, topLevel), repeats, wideDb },
    minDr,
    maxDr,
    maxIndex,
    minSf: Math.max(7, 7 + sf7Rate - maxDr),
    askedSf,
    limitSf,
    sureSf,
    carryingSf,
    plannableSf: Math.min(offeredSf, slowestSf),
    maxSf: Math.min(limitSf, slowestSf),
    minLevel: clamp(lowestIndex - maxIndex, 0, topLevel),
    topLevel,
    sureLevel: topDbm >= 0 ? topLevel : PLUGIN.madeLevels - 1,
    askedRepeats,
    maxRepeats: Math.min(askedRepeats, budgetS > 0 ? 3 : asPlanned ? repeats : 1),
    floor: variable(request, "pdr_floor", 1e-9, 1, own.floor),
    marginDb: variable(request, "margin_db", 0, 30, 0),
    phase: (hash * 7919) % 65521, // spreads the devices' turns
  };
}

// The link as the history shows it, or as its end does after a fall. Null without a history.
function linkOf(request, device) {
  const all = (request.uplinkHistory ?? []).slice(-ROUND);
  let first = 0;
  for (let at = 0; at < all.length; at++) {
    if (at > 0 && !(all[at].fCnt > all[at - 1].fCnt)) first = at; // the counter was reset
    const usable = all[at].txPowerIndex === request.txPowerIndex && Number.isFinite(all[at].maxSnr);
    if (!usable) first = at + 1;
  }
  const history = all.slice(first);
  if (!history.length) return null;

  const latest = history[history.length - 1].fCnt;
  const round = Math.floor((latest + device.phase) / ROUND);
  const whole = fit(history, history[0].fCnt, device, round % 6 === 0);
  if (history.length > 1 && whole.span >= LEAST_SPAN) {
    whole.turn = round > Math.floor((history[history.length - 2].fCnt + device.phase) / ROUND);
  }
  // A fleet that joins together must not be commanded together.
  whole.ripe = whole.span >= 6 + (device.phase % 15);
  for (const length of whole.span > history.length ? RECENT : []) {
    if (length >= history.length) break;
    const since = history[history.length - length - 1].fCnt + 1;
    if (latest - since < length) continue; // none of them was lost
    const recent = fit(history.slice(-length), since, device, true);
    recent.loss = 0; // so few frames say nothing of it
    const fallDb = whole.levelDb - recent.levelDb;
    const fell = recent.span > 2 && fallDb > recent.deviationDb / Math.sqrt(length);
    if (fell && fails(device, recent)) return { ...recent, loss: whole.loss };
  }
  return whole;
}

// The level and deviation of the SNR at full power, and the share of transmissions that is lost
// however strong they are. Frames below the gateway's floor are missing from the history, so the
// SNRs are taken as a normal distribution that is cut off there.
function fit(frames, since, device, trustsRepeats) {
  const { present } = device;
  const count = frames.length;
  let [sum, squares, lost, longestGap, before] = [0, 0, 0, 0, since - 1];
  for (const { maxSnr, fCnt } of frames) {
    sum += maxSnr;
    squares += maxSnr * maxSnr;
    lost += Math.min(fCnt - before - 1, LONGEST_BURST);
    longestGap = Math.max(longestGap, fCnt - before - 1);
    before = fCnt;
  }
  const span = before - since + 1;
  const mean = sum / count;
  const scatter = Math.max(squares - sum * mean, 0);
  const mostWeak = ((span - count + 0.5) / (span + 1)) ** (1 / present.repeats);
  const mostCut = Math.log(mostWeak / (1 - mostWeak)) / 1.7;
  let [cut, levelDb, deviationDb] = [mostCut, mean, 0]; // the cut counts in deviations
  for (let pass = 0; pass < 3; pass++) {
    const shift = cut > 4 ? cut : (0.3989 * Math.exp((-cut * cut) / 2)) / (1 - normalBelow(cut));
    const variance = scatter / clamp(1 + shift * (cut - shift), 0.15, 1);
    deviationDb = Math.sqrt((variance + 3 * USUAL_DEVIATION_DB ** 2) / (count + 2));
    levelDb = mean - shift * deviationDb;
    cut = Math.min((neededDb(present.sf) - levelDb) / deviationDb, mostCut);
  }
  // Repeats hide losses. On a strong link they are taken to be needed, but at every sixth turn.
  const hidden = present.repeats > 1 && !trustsRepeats && normalBelow(cut) < 0.05 ? 0.8 : 0;
  const missing = ((lost + hidden) / (count + lost + hidden)) ** (1 / present.repeats);
  const belowTopDb = longestGap >= BACK_OFF_GAP ? 0 : powerDb(device, present.level);
  return {
    frames,
    span,
    levelDb: levelDb + present.wideDb - belowTopDb,
    deviationDb,
    // Frames lost despite repeats are always believed: the server may be wrong about the repeats.
    loss: clamp(1 - (1 - missing) / (1 - normalBelow(cut)), 0, present.repeats > 1 ? 1 : MOST_LOSS),
  };
}

// The logistic curve that is nearest to the normal one. Real fading has such a heavier tail.
function normalBelow(deviations) {
  return 1 / (1 + Math.exp(-1.7 * deviations));
}

function neededDb(sf) {
  return -7.5 - 2.5 * (sf - 7);
}

// Relative to full power.
function powerDb({ topLevel }, level) {
  return PLUGIN.powersDbm[level] - PLUGIN.powersDbm[topLevel];
}

function cost({ sf, level, repeats }) {
  return repeats * PLUGIN.energiesMj[sf - 7][level];
}

// The share of frames that would arrive, were the link so many standard errors worse than it seems.
function forecast(device, link, setting, errors) {
  if (setting.sf > device.carryingSf && !setting.wideDb) return 0; // they would be empty
  const oneWayDb = device.untold && setting.sf < device.present.sf ? ONE_WAY_DB : 0;
  const neededHereDb = neededDb(setting.sf) + (setting.wideDb ?? 0) + device.marginDb + oneWayDb;
  // A faster rate does not count on power that the radio may not have.
  const sureLevel = setting.sf < device.present.sf ? Math.max(device.sureLevel, device.present.level) : device.topLevel;
  const spare = (link.levelDb + powerDb(device, Math.min(setting.level, sureLevel)) - neededHereDb) / link.deviationDb;
  // Repeats hide how many transmissions were too weak, so such a history says less.
  const error = errors * Math.sqrt(device.present.repeats / link.frames.length);
  // Three lost frames in a history leave much room for a higher loss, and on SF7 a repeat is cheap.
  // If they were lost despite repeats, a new command also corrects a server that is wrong about those.
  const { sf, repeats } = device.present;
  const lossy = link.loss ** repeats > 0.11 && link.span >= LEAST_SPAN && sf === 7;
  const doubted = lossy ? Math.max(link.loss, 0.18 ** (1 / repeats)) : link.loss;
  const loss = errors > 0 ? doubted : link.loss * Math.max(1 + error / 2, 0);
  const onAirS = device.knowsAirtime && !device.asPlanned ? setting.repeats * airtimeS(setting.sf, device.longestBytes) : 0;
  const sent = onAirS > device.budgetS ? device.budgetS / onAirS : 1;
  return sent * (1 - (1 - (1 - loss) * normalBelow(spare - error)) ** setting.repeats);
}

// Whether the present setting clearly misses the floor.
function fails(device, link) {
  return forecast(device, link, device.present, -2) < device.floor - CLEAR_MISS;
}

function allowed(device, { sf, level, repeats, wideDb }) {
  // Where `max_sf` limits the SF, so it does the airtime: each SF takes about twice that of the last.
  const overAsked = device.askedSf < 7 + PLUGIN.sf7Rate && repeats * 2 ** sf > 2 ** device.askedSf;
  const tooLong = overAsked || (repeats > 1 && repeats > copiesThatFit(device, sf));
  const inRange = sf >= device.minSf && sf <= device.maxSf && level >= device.minLevel;
  return inRange && !tooLong && !wideDb && repeats <= device.maxRepeats;
}

// Whether the device's frames are empty if it has a dwell time.
function mayBeEmpty({ present, sureSf }) {
  return present.sf > sureSf && !present.wideDb;
}

// Whether much is at stake, so that a command should not wait for the device's turn.
function urgent(device, link) {
  if (link.span > 2 && fails(device, link)) return true;
  const sure = { sf: device.sureSf, level: device.topLevel, repeats: 1 };
  if (mayBeEmpty(device) && forecast(device, link, sure, CAUTION) >= device.floor) return true;
  if (!link.ripe) return false;
  const faster = { sf: device.present.sf - 2, level: device.topLevel, repeats: 1 };
  if (!allowed(device, device.present)) return true;
  if (faster.sf < device.minSf) return false;
  // In heavy traffic no setting is safe. A much faster one that is about as good is then urgent too.
  const now = forecast(device, link, { ...device.present, repeats: 1 }, CAUTION);
  return forecast(device, link, faster, CAUTION) >= Math.min((1 + device.floor) / 2, 0.95 * now);
}

// Every allowed setting with its cautious forecast, the cheapest first.
function optionsOf(device, link) {
  const options = [];
  for (let sf = device.minSf; sf <= device.maxSf; sf++) {
    for (let repeats = 1; repeats <= 3; repeats++) {
      if (!allowed(device, { sf, level: device.minLevel, repeats })) continue;
      for (let level = device.minLevel; level <= device.topLevel; level++) {
        const option = { sf, level, repeats };
        option.pdr = forecast(device, link, option, CAUTION);
        option.mj = cost(option);
        options.push(option);
      }
    }
  }
  return options.sort((one, other) => one.mj - other.mj);
}

// Those of the options that reach the floor, or else those that deliver most. None, if the device
// is on a setting that is not allowed, and every allowed one would harm it.
function safeOf(device, link, options, floor) {
  let most = 0;
  for (const option of options) most = Math.max(most, option.pdr);
  // Around a half, delivery changes fastest with the level, so a low floor gets no tolerance.
  const enough = floor - TOLERANCE * clamp((floor - 0.5) / 0.4, 0, 1);
  const least = Math.min(enough, Math.max(most - 0.05, 0.7 * most));
  const kept = { ...device.present, repeats: Math.min(device.present.repeats, device.maxRepeats) };
  if (most < enough && forecast(device, link, kept, CAUTION) > 1.05 * most) return [];
  // A rate that surely carries the payload goes first.
  const passing = options.filter((option) => option.pdr >= least);
  const sure = passing.filter((option) => option.sf <= device.sureSf);
  const safe = sure.length ? sure : passing;
  // A low floor is what a jammed network can afford, and there margin costs the others frames.
  if (floor < 0.75) return safe;
  const byRepeats = [1, 2, 3].map((repeats) => safe.filter((option) => option.repeats === repeats));
  const roomy = new Set(byRepeats.flatMap((some) => withCheapMargin(device, link, some, floor)));
  return safe.filter((option) => roomy.has(option));
}

// Real links fade more deeply now and then than 20 frames show. So this leaves out the options
// that lack margin which is cheap for what it delivers, or which costs next to nothing.
function withCheapMargin(device, link, options, floor) {
  const weaker = { ...link, levelDb: link.levelDb - WEAKER_DB, loss: 0 };
  const pdrs = options.map((option) => Math.min(forecast(device, weaker, option, 0), floor + 0.1));
  const values = options.map((option, at) => pdrs[at] - PRICE * Math.log(option.mj));
  const leastPdr = pdrs[values.indexOf(Math.max(...values))] - 0.005;
  return options.filter(({ sf, level }, at) => {
    const energies = PLUGIN.energiesMj[sf - 7];
    const spareDb = link.levelDb + powerDb(device, level) - neededDb(sf) - device.marginDb;
    const stingy = spareDb < AMPLE_DB && energies[level + 1] <= CHEAP * energies[0];
    return pdrs[at] >= leastPdr && !(stingy && options.some((one) => one.sf === sf && one.level > level));
  });
}

function isPresent({ present }, { sf, level, repeats }) {
  return sf === present.sf && level === present.level && repeats === present.repeats && !present.wideDb;
}
