import gc

from mmalora.system.garbage import collect_seldom


def pytest_collection_finish():
    """The imported libraries live to the end, so the garbage collector need not search them."""
    collect_seldom()
    gc.freeze()
