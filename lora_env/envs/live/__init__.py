"""The live game: unknown, drifting links, seen only through the uplinks that arrive.

`batch.py` joins the parts of a step, which are, in order: `commands.py` or `downlinks.py`,
`uplinks.py`, `server.py`, `reward.py` and `observation.py`. `world.py` holds the hidden state.
"""
