import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.registry import open_device
from tests.drivers.rig import events, gaps, joined, notes, random_samples, take
from tests.drivers.zmq.gnu_radio import DECIMATED, PLAY_FILE, flowgraph

pytestmark = pytest.mark.outside

EXAMPLES = Path(__file__).parents[3] / "examples/gnuradio"
RUN_GENERATED = """
import sys
sys.path.insert(0, sys.argv[1])
from array_to_zmq_graph import array_to_zmq_graph
graph = array_to_zmq_graph(address="tcp://127.0.0.1:*")
print(f"zmq:{graph.sink.last_endpoint()}?channels=4", flush=True)
graph.run()
"""


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(("kind", "key"), [("push", ""), ("pub", ""), ("pub", "array")])
def test_samples_arrive_bit_for_bit(tmp_path, kind, key, tags):
    samples = random_samples(5003, 3)
    np.save(tmp_path / "x.npy", samples)
    with (
        flowgraph(tmp_path, "-c", PLAY_FILE, tmp_path / "x.npy", kind, tags, key) as address,
        open_device(address) as source,
    ):
        blocks = take(source, 30_000)
    received = joined(blocks)
    start = 0 if kind == "push" else np.flatnonzero(samples[:, 0] == received[0, 0])[0]
    assert np.array_equal(received, samples[(start + np.arange(len(received))) % len(samples)])
    assert gaps(blocks) == []
    carriers = {source.info.carrier_hz, *(each["carrier_hz"] for each in events(blocks, "retune"))}
    assert (915e6 in carriers) == tags


@pytest.mark.parametrize("form", ["py", "grc"])
def test_the_example_flowgraph_sends_a_tone_from_60_degrees(tmp_path, form):
    arguments = [EXAMPLES / "array_to_zmq.py", "--address", "tcp://127.0.0.1:*"]
    if form == "grc":
        environment = {"HOME": str(tmp_path), "PATH": os.defpath}
        command = ["grcc", "-o", tmp_path, EXAMPLES / "array_to_zmq.grc"]
        subprocess.run(command, check=True, env=environment, capture_output=True)
        arguments = ["-c", RUN_GENERATED, tmp_path]
    with flowgraph(tmp_path, *arguments) as address, open_device(address) as source:
        x = joined(take(source, 10_000))
    steps = np.angle((x[:, 1:] * x[:, :-1].conj()).mean(axis=0))
    assert np.degrees(np.arccos(-steps / np.pi)) == pytest.approx([60] * 3, abs=0.2)


@pytest.mark.parametrize(("pace", "rate_hz"), [("at once", 12_500), ("paced", 100_000)])
def test_a_decimated_radio_is_noticed_and_has_no_false_gap(tmp_path, pace, rate_hz):
    with flowgraph(tmp_path, "-c", DECIMATED, pace) as address, open_device(address) as source:
        blocks = take(source, 30_000)
    assert (source.info.sample_rate_hz, gaps(blocks)) == (rate_hz, [])
    assert "12,500 snapshots a second" in notes(blocks)
