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
