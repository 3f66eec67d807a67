import importlib

import pytest

from gui import system


def test_a_missing_qt_library_gives_the_apt_line(monkeypatch):
    def fail(name):
        raise ImportError("libEGL.so.1: cannot open shared object file: No such file or directory")

    monkeypatch.setattr(importlib, "import_module", fail)
    with pytest.raises(
        system.MissingLibraryError, match=r"(?s)libEGL.so.1.*sudo apt install libegl1"
    ):
        system.check_libraries(on_screen=False)


def test_with_no_display_the_window_is_refused_with_what_to_do_instead(cli, monkeypatch):
    monkeypatch.setattr(system.sys, "platform", "linux")
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert cli("gui", "emulator:demo").refused("no display", "--headless")
