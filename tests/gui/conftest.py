"""A real window, offscreen, and a user's hands."""

import pytest

from gui.system import MissingLibraryError, check_libraries

try:
    check_libraries(on_screen=False)
except MissingLibraryError as error:
    MISSING = str(error)

    class _Skipped(pytest.File):
        def collect(self):
            yield pytest.Function.from_parent(
                self, name="window", callobj=lambda: pytest.skip(MISSING)
            )

    def pytest_pycollect_makemodule(module_path, parent):
        return _Skipped.from_parent(parent, path=module_path)


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    from tests.gui.user import User

    monkeypatch.chdir(tmp_path)
    hands = User(qtbot, tmp_path)
    yield hands
    hands.window.close()
    hands.window.deleteLater()
