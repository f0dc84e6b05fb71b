import io
import sys
import time

from bayessplines import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_long_work_shows_a_line_and_clears_it(monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    monkeypatch.setattr(_progress, "_EVERY", 0.001)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with _progress.working("Outer"), _progress.working("Inner"):
        while "Inner: " not in screen.getvalue():
            time.sleep(0.001)
    assert screen.getvalue().endswith(" \r")
    shown = screen.getvalue()
    with _progress.working(None), _progress.working("Hidden"):
        time.sleep(0.02)
    assert screen.getvalue() == shown


def test_quick_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with _progress.working("Quick"):
        pass
    assert not screen.getvalue()
