import gc

import pytest

from mmalora.console import collect_seldom


def pytest_collection_finish():
    """The imported libraries live to the end, so the garbage collector need not search them."""
    collect_seldom()
    gc.freeze()


@pytest.fixture(autouse=True)
def no_needless_waiting(monkeypatch):
    """No write waits for the disk, and only a test that asks for workers starts any."""
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
