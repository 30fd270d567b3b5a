"""Mechanisms: classes that change the live game's world from round to round.

`hook.py` says what one is given, and `host.py` runs them. The others are built in on that hook.
"""
