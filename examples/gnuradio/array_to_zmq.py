"""A GNU Radio flowgraph that sends an array's channels to the testbench.

Run it with the Python that has GNU Radio, then connect to the address that it prints:

    python3 examples/gnuradio/array_to_zmq.py
    testbench doa "zmq:tcp://127.0.0.1:5555?channels=4" --spacing-wavelengths 0.5 --sources 1

As it stands, it simulates a tone at 60° on a line of half-wavelength spacing. For a radio, return
the outputs of its source block from `channel_outputs`, and leave the throttle out.
"""

import argparse
import cmath
import contextlib
import math

from gnuradio import analog, blocks, gr, zeromq

SAMPLE_RATE_HZ = 100_000
ANGLE_DEG = 60


def channel_outputs(graph: gr.top_block, channels: int) -> list[tuple[object, int]]:
    """A (block, output number) for each element, in order."""
    tone = analog.sig_source_c(SAMPLE_RATE_HZ, analog.GR_COS_WAVE, 5_000, 1.0)
    throttle = blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE_HZ)
    graph.connect(tone, throttle)
    outputs = []
    for element in range(channels):
        phase = -math.pi * element * math.cos(math.radians(ANGLE_DEG))
        with_noise = blocks.add_cc()
        graph.connect(throttle, blocks.multiply_const_cc(cmath.exp(1j * phase)), with_noise)
        graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.1, element + 1), (with_noise, 1))
        outputs.append((with_noise, 0))
    return outputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--address", default="tcp://127.0.0.1:5555")
    parser.add_argument("--channels", type=int, default=4)
    options = parser.parse_args()

    graph = gr.top_block()
    # One vector holds one snapshot, so that no message can end in the middle of one.
    snapshots = blocks.streams_to_vector(gr.sizeof_gr_complex, options.channels)
    for element, output in enumerate(channel_outputs(graph, options.channels)):
        graph.connect(output, (snapshots, element))
    # With tags, each message carries the index of its first snapshot, which shows any loss.
    sink = zeromq.pub_sink(gr.sizeof_gr_complex, options.channels, options.address, pass_tags=True)
    graph.connect(snapshots, sink)

    query = f"channels={options.channels}&sample_rate_hz={SAMPLE_RATE_HZ}"
    print(f"zmq:{sink.last_endpoint()}?{query}", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        graph.run()


if __name__ == "__main__":
    main()
