// A ChirpStack 4 ADR plug-in, written by `mmalora export`: it holds each planned device to its
// data rate and power, and leaves all others as they are. List it in `[network] adr_plugins`.

// One string, since the server parses this file on every uplink. Each device is a space, its
// DevEUI, and a hex digit each for the data rate and the power index.
const PLAN = __PLAN__;

export function id() {
  return PLAN.id;
}

export function name() {
  return PLAN.name;
}

export function handle(request) {
  const present = { dr: request.dr, txPowerIndex: request.txPowerIndex, nbTrans: request.nbTrans };
  const eui = String(request.devEui).toLowerCase();
  if (!request.adr || request.regionCommonName !== PLAN.region || !/^[0-9a-f]{16}$/.test(eui)) {
    return present;
  }
  const at = PLAN.devices.indexOf(" " + eui);
  const dr = parseInt(PLAN.devices[at + 17], 16);
  if (at < 0 || !(dr >= request.minDr && dr <= request.maxDr)) {
    return present;
  }
  // A lower index is a higher power, so the limit can only help the link.
  const txPowerIndex = Math.min(parseInt(PLAN.devices[at + 18], 16), request.maxTxPowerIndex);
  return Number.isInteger(txPowerIndex) ? { dr, txPowerIndex, nbTrans: 1 } : present;
}
