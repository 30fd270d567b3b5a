import gc

from mmalora.console import collect_seldom


def pytest_collection_finish():
    """The imported libraries live to the end, so the garbage collector need not search them."""
    collect_seldom()
    gc.freeze()
