import pytest


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Reports build their figures, but Matplotlib does not render them, which takes the longest."""
    monkeypatch.setattr("mmalora.reports.page.picture", lambda figure, form: b"")
