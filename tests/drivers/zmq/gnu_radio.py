"""Real GNU Radio flowgraphs, run by the system's Python."""

import os
import subprocess
from contextlib import contextmanager

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")

# Repeats a file of snapshots through a sink, with a tag of every kind of value near its start.
PLAY_FILE = """
import sys, numpy, pmt
from gnuradio import blocks, gr, zeromq
_, path, kind, with_tags, key = sys.argv
samples = numpy.load(path)
channels = samples.shape[1]
vectors = ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"]
values = [pmt.PMT_T, pmt.PMT_NIL, pmt.intern("text"), pmt.from_long(-5), pmt.from_long(2**40),
    pmt.from_uint64(7), pmt.from_complex(1j), pmt.cons(pmt.PMT_F, pmt.PMT_T),
    pmt.to_pmt({"a": 1.5, "b": (1, "c")}), pmt.make_vector(3, pmt.PMT_T)]
values += [getattr(pmt, f"make_{name}vector")(3, 1) for name in vectors]
named = [("other", value) for value in values] + [("rx_freq", pmt.from_double(915e6))]
tags = [gr.tag_utils.python_to_tag((3, pmt.intern(k), v, pmt.intern("test"))) for k, v in named]
graph, join = gr.top_block(), blocks.streams_to_vector(8, channels)
for m in range(channels):
    source = blocks.vector_source_c(samples[:, m].tolist(), True, 1, tags)
    graph.connect(source, blocks.throttle(8, 200e3), (join, m))
settings = (8, channels, "tcp://127.0.0.1:*", 100, with_tags == "True", -1)
sink = zeromq.push_sink(*settings) if kind == "push" else zeromq.pub_sink(*settings, key)
graph.connect(join, sink)
print(f"zmq:{sink.last_endpoint()}?channels={channels}", flush=True)
graph.run()
"""


@contextmanager
def flowgraph(home, *arguments):
    """Run a script, and give the address that it prints."""
    environment = {"HOME": str(home), "PATH": os.defpath}
    command = [PYTHON, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield next(line.strip() for line in process.stdout if line.startswith("zmq:"))
        finally:
            process.kill()


# A radio at 100 kS/s that is retuned after 2 s, behind a filter that decimates by 8.
DECIMATED = """
import sys, pmt
from gnuradio import blocks, filter, gr, zeromq
def tags(at):
    time = pmt.make_tuple(pmt.from_uint64(at // 100_000), pmt.from_double(0))
    said = {"rx_time": time, "rx_rate": pmt.from_double(1e5), "rx_freq": pmt.from_double(9e8 + at)}
    return [gr.tag_utils.python_to_tag((at, pmt.intern(k), v, pmt.PMT_F)) for k, v in said.items()]
graph = gr.top_block()
chain = [blocks.vector_source_c([1] * 700_000, False, 1, tags(0) + tags(200_000))]
chain += [blocks.throttle(8, 1e5)] * (sys.argv[1] == "paced")
chain += [filter.fir_filter_ccf(8, [1]), zeromq.push_sink(8, 1, "tcp://127.0.0.1:*", 100, True)]
graph.connect(*chain)
print(f"zmq:{chain[-1].last_endpoint()}?channels=1", flush=True)
graph.run()
__import__("time").sleep(60)
"""
