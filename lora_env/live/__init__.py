"""The live game: unknown, drifting links, seen only through the packets that arrive.

`batch.py` is the vector environment, and `play.py` joins the parts of a step: `uplinks.py`,
`server.py` and `reward.py`. Under a server, `server_play.py` adds `commands.py` or `downlinks.py`,
and `observation.py`. Where the devices decide, `device_play.py` adds `acks.py`. `world.py` holds
the hidden state, which `mechanisms` change.
"""
