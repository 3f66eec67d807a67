"""The processor time for a frame of `testbench demo --headless`, against another checkout.

    git worktree add ../released COMMIT
    python benchmarks/frames.py ../released [--seconds 15]

The two run at the same time, so that they meet the same noise. Starting up is not counted.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

TIMED_DEMO = """
import sys, time
from testbench.cli.main import main
from testbench.viewing.engine import Engine

def timed(method):
    def call(engine):
        print(time.process_time(), file=open(method.__name__, "a"))
        method(engine)
    return call

Engine.start, Engine.close = timed(Engine.start), timed(Engine.close)
main(["demo", "--headless", "--json", "--seconds", sys.argv[1]])
"""


def run_together(trees: list[Path], seconds: float) -> list[tuple[float, float]]:
    """For each: frames a second, and processor seconds for a frame."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in trees]
        demos = [
            subprocess.Popen(
                [sys.executable, "-c", TIMED_DEMO, str(seconds)],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(tree.resolve())},
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            for tree, folder in zip(trees, folders, strict=True)
        ]
        found = []
        for demo, folder in zip(demos, folders, strict=True):
            rate = json.loads(demo.communicate()[0])["frames_per_second"]
            start, end = (
                float((folder / name).read_text().split()[0]) for name in ("start", "close")
            )
            found.append((rate, (end - start) / (rate * seconds)))
        return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--seconds", type=float, default=15)
    options = parser.parse_args()
    trees = [Path(__file__).parents[1], options.other]
    run_together(trees, 0.5)  # so that both have compiled their kernels
    found = run_together(trees, options.seconds)
    for tree, (rate, cost_s) in zip(trees, found, strict=True):
        print(f"{tree}: {rate:.1f} frames a second, at {1000 * cost_s:.1f} ms each")
    print(f"Ratio: {found[0][1] / found[1][1]:.2f}")


if __name__ == "__main__":
    main()
