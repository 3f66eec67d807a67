"""The speed of the beamformers, as ratios measured in one run: python benchmarks/beamformers.py

Each case is `update` plus `weights` on complex64 blocks of 4,096 snapshots, with one thread and
the default options. Cases take turns, and each is timed by its median round in processor time.
"""

import statistics
import time
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

from testbench.arrays import ula
from testbench.beamformers import BeamformerSet, make_beamformer
from testbench.beamformers.reduced_rank.bank import make_bank
from testbench.cli.output import say, table
from testbench.directions.aims import Aim
from testbench.studies.scenes import Scene, Trial

BLOCK = 4096
FORMS = ("mvdr-mjio-sg", "mvdr-mjio-rls", "rcb-mjio-sg", "rcb-mjio-rls")
TWO_RATE = "rcb-mjio-rls?train_every=16"

Work = Callable[[np.ndarray], object]


def stream(channels: int, blocks: int = 4, rows: int = BLOCK) -> tuple[Trial, list[np.ndarray]]:
    scene = Scene(elements=channels, interferers_deg=(35, 135, 165) if channels > 5 else (50, 130))
    trial = Trial(scene, seed=0, number=0)
    return trial, [trial.take(rows).astype(np.complex64) for _ in range(blocks)]


def race(cases: dict[str, Work], blocks: list[np.ndarray], rounds: int) -> dict[str, float]:
    """Seconds per block for each case. The first two rounds only warm up."""
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds + 2):
        for name, work in cases.items():
            start = time.thread_time()
            for block in blocks:
                work(block)
            times[name].append((time.thread_time() - start) / len(blocks))
    return {name: statistics.median(seconds[2:]) for name, seconds in times.items()}


def ours(name: str, channels: int, **options: int) -> Work:
    beamformer = make_beamformer(name, ula(channels), **options)
    return lambda x: (beamformer.update(x), beamformer.weights)


def cherk(x: np.ndarray) -> np.ndarray:
    return blas.cherk(1, x.T)  # the transpose is in Fortran order, so nothing is copied


def numpy_rls(x: np.ndarray) -> np.ndarray:
    """The textbook recursion for R⁻¹, a snapshot at a time."""
    forgetting, inverse = 1 - 1 / 4096, np.eye(x.shape[1], dtype=complex)
    for snapshot in x:
        product = inverse @ snapshot
        gain = product / (forgetting + np.vdot(snapshot, product))
        inverse = (inverse - np.outer(gain, snapshot.conj() @ inverse)) / forgetting
    return inverse.sum(axis=1)


def peers(channels: int) -> dict[str, Work]:
    """Plain MVDR weights by other libraries, where they are installed."""
    try:
        import phased_array
        from pyargus import beamform, directionEstimation
    except ImportError:
        say('To compare with other libraries too, run: pip install ".[peers]"')
        return {}
    zeros, ones = np.zeros(channels), np.ones((channels, 1), complex)
    line = phased_array.ArrayGeometry(x=np.arange(channels) / 2, y=zeros, z=zeros)
    return {
        "pyArgus MVDR": lambda x: beamform.optimal_Wiener_beamform(
            directionEstimation.corr_matrix_estimate(x, imp="fast"), ones
        ),
        "phased-array-modeling MVDR": lambda x: phased_array.adaptive_weights_smi(
            line, 2 * np.pi, 0, 0, x
        ),
    }


def ratios() -> None:
    rows = []

    def compare(case: str, seconds: dict[str, float], against: str, target: float) -> None:
        name = case.partition(",")[0]
        rows.append([case, against, f"{seconds[against] / seconds[name]:.2f}", f"{target:g}"])

    blocks, others = stream(64)[1], peers(64)
    cases = {"rcb-mjio-rls": ours("rcb-mjio-rls", 64), "cherk": cherk, **others}
    seconds = race(cases, blocks, 40) | race({"NumPy RLS loop": numpy_rls}, blocks[:1], 3)
    for against, target in {
        "cherk": 0.7,
        **dict.fromkeys(others, 1.5),
        "NumPy RLS loop": 50,
    }.items():
        compare("rcb-mjio-rls, M = 64", seconds, against, target)
    cases = {name: ours(name, 320) for name in ("rcb-mjio-sg", "rcb-mjio-rls", TWO_RATE)}
    seconds = race(cases | {"cherk": cherk}, stream(320, 8)[1], 5)  # a refresh in each round
    compare("rcb-mjio-sg, M = 320", seconds, "cherk", 1)
    compare(f"{TWO_RATE}, M = 320", seconds, "rcb-mjio-rls", 2.5)
    table(["Case", "Against", "Ratio of rates", "Target"], rows, right=[2, 3])
    say(f"\nAt two rates and M = 320 the SINR is lower by {two_rate_loss_db():.2f} dB.\n")


def two_rate_loss_db() -> float:
    """The mean over 32 blocks of one stream, so that every phase of the refresh is counted."""
    trial = stream(320, 0)[0]
    both, losses = BeamformerSet(ula(320), ["rcb-mjio-rls", TWO_RATE]), []
    for _ in range(32):
        both.update(trial.take(BLOCK).astype(np.complex64))
        one_rate, two_rate = (trial.sinr_db(weights) for weights in both.weights.values())
        losses.append(one_rate - two_rate)
    return statistics.mean(losses)


def rates() -> None:
    sizes, names = (5, 64, 320, 1024), (*FORMS, TWO_RATE, "mvdr", "reconstruct")
    columns = []
    for channels in sizes:
        cases = {name: ours(name, channels) for name in names} | {"cherk": cherk}
        count, rounds = (4, 9) if channels <= 64 else (1, 4)
        columns.append(race(cases, stream(channels, count)[1], rounds))
    rows = [[name, *(f"{BLOCK / c[name] / 1e6:.3f}" for c in columns)] for name in columns[0]]
    table(["Million snapshots a second", *(f"M = {m}" for m in sizes)], rows, right=range(1, 5))
    say()


def growth() -> None:
    rows = []
    for channels, rank in (
        (64, 4),
        (128, 4),
        (128, 8),
        (320, 4),
        (320, 15),
        (1024, 15),
        (1024, 40),
    ):
        assert make_bank(ula(channels), Aim(90.0, 2.0), rank).rank == rank
        work = {"": ours("rcb-mjio-sg", channels, rank=rank)}
        each = race(work, stream(channels, 1)[1], 3)[""] / BLOCK * 1e9
        rows.append([str(channels), str(rank), f"{each:.0f}", f"{each / channels / rank:.2f}"])
    table(["rcb-mjio-sg: M", "D", "ns a snapshot", "ns / (M·D)"], rows, right=range(4))
    say()


def together() -> None:
    """The four forms in one set, as the live window runs them."""

    def seconds_per_hop(channels: int, rows: int) -> float:
        four = BeamformerSet(ula(channels), FORMS)
        four.update(stream(channels, 1)[1][0])
        work = {"": lambda x: (four.update(x), four.weights)}
        return race(work, stream(channels, 4, rows)[1], 9)[""]

    share = seconds_per_hop(5, 32768) / (32768 / 2.4e6)
    say(f"The four MJIO forms at M = 5 and 2.4 MS/s, in hops of 32,768: {share:.0%} of a core.")
    for channels in (64, 320):
        rate = 1 / seconds_per_hop(channels, 64)
        say(f"The four forms at M = {channels}, in hops of 64: {rate:.0f} refreshes a second.")


if __name__ == "__main__":
    with threadpool_limits(1):
        ratios()
        rates()
        growth()
        together()
