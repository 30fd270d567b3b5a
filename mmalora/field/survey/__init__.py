"""Makes a network with measured links from logs of its uplinks.

- Frames sent are counted by the counters, as last - first + 1 for each session. A new session
  begins with a new address, with a jump that there was no time for, or with a counter that falls or
  is random. A frame that came within 2 s of a later one is only out of order. Frames are ordered by
  the server's clock, where the log has it.
- Each link's level, fading and loss are the mean of their posterior, given the SNRs that came and
  the frames that did not. Frames are taken to arrive 1 dB below the nominal floors. On a strong
  link the SNR saturates, so the RSSI less the gateway's noise stands in.
- A gap of 20 frames is an outage. It counts against a link only if the link is weak enough to
  explain it, since a stopped logger looks the same.
- If the links together promise more than arrived, their losses are raised to fit. The collisions
  that the model will add are then taken out, since the log holds them already.
"""

from mmalora.field.survey.surveying import survey

__all__ = ["survey"]
