// Calls a plug-in as ChirpStack does, for many devices at once. `freshPlugin` is the plug-in's
// source as a function, so that each call starts from nothing, as it does in the server.

const harness = { shared: {}, euis: [], histories: [], globals: new Set(Object.keys(globalThis)) };

function begin(text) {
  [harness.shared, harness.euis] = JSON.parse(text);
  forgetGlobals();
}

function forgetGlobals() {
  for (const name in globalThis) if (!harness.globals.has(name)) delete globalThis[name];
}

// Each row is a frame that arrived; `engine.py` names its columns. Returns the answers that change
// a setting, each after the number of its row.
function receive(text) {
  const changes = [];
  JSON.parse(text).forEach((row, number) => {
    const [device, held, asks, dr, txPowerIndex, nbTrans, requiredSnrForDr, ...frame] = row;
    const history = [...(harness.histories[device] ?? []), frame].slice(-held);
    harness.histories[device] = history;
    if (!asks) return;
    const answer = freshPlugin().handle({
      ...harness.shared,
      devEui: harness.euis[device],
      dr,
      txPowerIndex,
      nbTrans,
      requiredSnrForDr,
      deviceVariables: { ...harness.shared.deviceVariables },
      uplinkHistory: history.map((one) => (
        { fCnt: one[0], maxSnr: one[1], maxRssi: one[2], txPowerIndex, gatewayCount: one[3] }
      )),
    });
    forgetGlobals();
    if (answer?.dr === dr && answer.txPowerIndex === txPowerIndex && answer.nbTrans === nbTrans) return;
    const shown = (value) => (typeof value === "string" ? `"${value}"` : String(value));
    const values = [answer?.dr, answer?.txPowerIndex, answer?.nbTrans];
    changes.push([number, ...values.map((value) => (Number.isFinite(value) ? value : shown(value)))]);
  });
  return JSON.stringify(changes);
}
