"""Options and fixtures for every test."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from gui.system import MissingLibraryError, check_libraries

os.environ |= {"QT_QPA_PLATFORM": "offscreen", "PYTEST_QT_API": "pyside6"}
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests themselves run side by side
threadpool_limits(1)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

try:
    check_libraries(on_screen=False)
    NO_QT = ""
    pytest_plugins = ["pytestqt.plugin"]
except MissingLibraryError as error:
    NO_QT = str(error)


class _WindowTests(pytest.File):
    """Stands in for a module that cannot even be imported without Qt."""

    def collect(self):
        yield pytest.Function.from_parent(self, name="window", callobj=lambda: pytest.skip(NO_QT))


def pytest_pycollect_makemodule(module_path, parent):
    if NO_QT and module_path.parent.name == "gui":
        return _WindowTests.from_parent(parent, path=module_path)
    return None


NEEDS = {
    "measured": "needs measured recordings in TESTBENCH_DATA",
    "outside": "needs other people's programs or special rights",
    "slow": "takes long",
}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the marked tests too; a skip fails")


def pytest_runtest_setup(item):
    for marker, reason in NEEDS.items():
        if item.get_closest_marker(marker) and not item.config.getoption("--all"):
            pytest.skip(f"{reason}; run with --all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--all"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure under --all: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def measured():
    """The folder of measured recordings. Mark the test `measured` too."""
    folder = os.environ.get("TESTBENCH_DATA")
    if not folder:
        pytest.skip("TESTBENCH_DATA is not set")
    return Path(folder).resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        """Whether the command failed with a message holding all of `words`."""
        return self.status != 0 and all(word in self.err for word in words)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `testbench` with these arguments in this process, from an empty folder."""
    from testbench.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
