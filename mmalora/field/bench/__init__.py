"""The test bench, which plays any ChirpStack ADR plug-in in the live game.

It takes what the server takes. A data rate beyond `maxDr`, or five repeats, is played as the game's
nearest action. A fraction is dropped, and NaN is 0. A call that throws keeps the setting, with a
warning. A file that is not UTF-8, or that the server would not load, is refused. A plug-in fails
its cell if every call of its first round fails, or if 32 calls take over 10 s.
"""
