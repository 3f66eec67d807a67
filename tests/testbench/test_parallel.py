import math
import os
import socket
import subprocess
import sys
import time

import pytest

from drivers.support.errors import BenchError, DeviceError, InputError
from testbench import parallel
from testbench.arrays import ula
from testbench.parallel import map_jobs
from tests.testbench.studies.cluster import local_cluster


@pytest.mark.parametrize("workers", [1, 2])
def test_results_come_in_order_and_progress_counts_up(workers):
    seen = []
    results = map_jobs(math.factorial, [9, 3, 5], workers, progress=lambda *step: seen.append(step))
    assert results == [362880, 6, 120]
    assert seen == [(0, 3), (1, 3), (2, 3), (3, 3)]


def test_no_jobs_give_no_results():
    assert map_jobs(math.factorial, []) == []


def test_a_jobs_own_error_reaches_the_caller():
    with pytest.raises(InputError, match="2 to 1,024 elements"):
        map_jobs(ula, [4, 1], workers=2)


def test_the_first_error_stops_the_other_jobs():
    began = time.monotonic()
    with pytest.raises(ValueError, match="non-negative"):
        map_jobs(time.sleep, [-1, 300, 300, 300], workers=2)
    assert time.monotonic() - began < 200


def test_a_worker_that_dies_gives_a_message():
    with pytest.raises(BenchError, match="worker process died"):
        map_jobs(os._exit, [1, 1], workers=2)


@pytest.mark.parametrize("arguments", [{"workers": 0}, {"workers": 2, "scheduler": "127.0.0.1:1"}])
def test_bad_worker_counts_are_refused(arguments):
    with pytest.raises(InputError, match="workers"):
        map_jobs(abs, [1], **arguments)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("from testbench.parallel import map_jobs\nprint(map_jobs(abs, [-1, -2], 2))")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout == "[1, 2]\n"


@pytest.mark.slow
def test_a_cluster_gives_results_in_order_and_passes_errors_on():
    with local_cluster() as address:
        assert map_jobs(sum, [(1, 2), [3, 4], (1, 2)], scheduler=address) == [3, 7, 3]
        with pytest.raises(InputError, match="2 to 1,024 elements"):
            map_jobs(ula, [4, 1], scheduler=address)


@pytest.mark.slow
def test_an_absent_scheduler_gives_a_message(monkeypatch):
    monkeypatch.setattr(parallel, "_CLUSTER_TIMEOUT_S", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match="No Dask scheduler answers"):
            map_jobs(abs, [1], scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
