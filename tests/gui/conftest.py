"""A real window, offscreen, and a user's hands."""

import pytest


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    from tests.gui.user import User

    monkeypatch.chdir(tmp_path)
    hands = User(qtbot, tmp_path)
    yield hands
    hands.window.close()
    hands.window.deleteLater()
