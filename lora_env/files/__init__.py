"""Saved scenarios, which are read strictly.

`sites` and `tables` read users' files, and are imported only when one is read.
"""
