from types import SimpleNamespace

from mmalora import console


def test_a_slow_start_does_not_count_toward_the_time_left(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(console, "time", clock)
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    with console.progress_bar("training") as advance:
        for seconds, share in ((60, 0.1), (62, 0.2), (68, 0.5)):
            clock.monotonic = lambda now=seconds: now
            advance(share)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["training: 10%", "training: 20%, 16 s left", "training: 50%, 10 s left"]
