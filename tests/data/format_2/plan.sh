#!/bin/sh
# Commands for The Things Stack, written by `mmalora export`. Log in with ttn-lw-cli, then run this.
failed=0
pin() {
  ttn-lw-cli end-devices set --application-id "$1" --device-id "$2" \
    --mac-settings.adr.mode.static \
    --mac-settings.adr.mode.static.data-rate-index "$3" \
    --mac-settings.adr.mode.static.tx-power-index "$4" \
    --mac-settings.adr.mode.static.nb-trans 1 || {
    echo "not set: $2" >&2
    failed=1
  }
}

# application, device, data rate, power index
pin orchard sensor-01 5 1
pin orchard sensor-02 0 1
pin orchard sensor-03 5 4
pin orchard sensor-04 5 3
pin orchard sensor-05 5 4
pin orchard sensor-06 5 3
pin orchard sensor-07 5 4
pin orchard sensor-08 5 2
pin orchard sensor-09 5 4
pin orchard sensor-10 3 1
pin orchard sensor-11 0 2
pin orchard sensor-12 0 0
exit $failed
