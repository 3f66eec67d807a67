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


def test_without_qts_libraries_the_demo_still_beamforms(cli, monkeypatch):
    def missing(on_screen):
        raise system.MissingLibraryError("libGL.so.1: cannot open", "libgl1")

    monkeypatch.setattr("gui.launch.check_libraries", missing)
    outcome = cli("demo", "--seconds", 0.2)
    assert (
        outcome.status == 0
        and "apt install libgl1" in outcome.err
        and "rcb-mjio-rls" in outcome.out
    )
