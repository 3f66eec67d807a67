"""How accurate calibration and the SINR measurements are, against the emulator's truth.

    python benchmarks/accuracy.py [--powder DIR]

DIR holds the POWDER captures as position{1,4,6}_row{0..5}.npy, each (4 channels, snapshots).
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import testbench
from drivers.emulator import Emitter, Emulator, Scenario
from drivers.emulator.catalog import pilot
from drivers.emulator.hardware import Hardware
from testbench.beamformers import BeamformerSet
from testbench.calibration.correction import Correction
from testbench.calibration.fitting import fit_calibration
from testbench.calibration.setup import Setup
from testbench.numerics import misfit, power_db, sample_covariance
from testbench.runs.running import run_to_end
from testbench.stream.captures import Capture, take_capture

ROUGH = {"gain_error_db": 3, "phase_error_deg": 180}
ANGLES = (30, 50, 70, 90, 110, 130, 150)
JAMMERS = [Emitter(angle_deg=angle, power_db=30) for angle in (35, 135, 165)]
POWDER_DEG = {1: 101.8, 4: 76.9, 6: 65.8}


def arrays(count: int, elements: int, **front_end: float) -> Iterator[Scenario]:
    array = {"elements": elements, "spacing_wavelengths": 0.5}
    return (
        Scenario.checked({"seed": seed, "array": array, "front_end": front_end})
        for seed in range(count)
    )


def capture(setup: Scenario, sources: list[Emitter], snapshots: int, take: int = 1) -> Capture:
    source = Emulator(setup.changed(sources=sources, take=take))
    return take_capture(source, source.info, snapshots)


def calibrated(
    setup: Scenario, angles: tuple[int, ...], snr_db: float, snapshots: int
) -> testbench.Calibration:
    captures = [capture(setup, [pilot(angle, snr_db)], snapshots, angle) for angle in angles]
    return fit_calibration(captures, Setup(angles)).calibration


def sinr_db(setup: Scenario, **settings: Any) -> float:
    session = testbench.Session(
        Emulator(setup), snapshots=32_768, beamformers=["rcb-mjio-rls"], **settings
    )
    return run_to_end(session).scores.sinr["rcb-mjio-rls"].db


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def gains_and_delays() -> None:
    print("Pilot SNR   Gain / bound   Phase / bound   Error / stated   Worst delay error")
    for snr_db in (0, 10, 20, 30):
        over_bound, over_stated, delay_errors = [], [], []
        for setup in arrays(200, 8, **ROUGH):
            found, gains = calibrated(setup, (70,), snr_db, 4096), Hardware(setup).gains
            error, snr = (
                np.log(found.gains / gains * gains[0])[1:],
                10 ** (snr_db / 10) * abs(gains) ** 2,
            )
            over_bound.append(error / np.sqrt((1 / snr[1:] + 1 / snr[0]) / (2 * 4096)))
            over_stated.append(np.degrees(error.imag) / found.uncertainty.phase_deg[1:])
            over_stated.append(20 / np.log(10) * error.real / found.uncertainty.gain_db[1:])
        for setup in arrays(20, 8, delay_samples=5, **ROUGH):
            true = np.array(setup.drawn().front_end.delay_samples)
            delay_errors.append(
                calibrated(setup, (70,), snr_db, 65_536).delay_samples - (true - true[0])
            )
        print(
            f"{snr_db:6} dB{rms(np.real(over_bound)):15.2f}{rms(np.imag(over_bound)):16.2f}"
            f"{rms(over_stated):17.2f}{np.abs(delay_errors).max():20.4f}"
        )


def coupling() -> None:
    sources, rows = [Emitter(angle_deg=91, wanted=True), *JAMMERS], []
    for number, setup in enumerate(arrays(20, 16, coupling_db=-15, **ROUGH)):
        # Coupling adds or takes away gain, by its phase. Try the phases all round.
        front_end = setup.front_end.changed(coupling_phase_deg=18 * number)
        setup = setup.changed(sources=sources, front_end=front_end)
        *_, last = testbench.Session(Emulator(setup), snapshots=512)
        *_, ideal = testbench.Session(Emulator(setup.changed(front_end={})), snapshots=512)
        results = [
            sinr_db(setup, calibration=each)
            for each in (None, *(calibrated(setup, angles, 10, 4096) for angles in ((90,), ANGLES)))
        ]
        perfect = sinr_db(setup.changed(front_end={}))
        rows.append([ideal.optimum_db - perfect, *(last.optimum_db - each for each in results)])
    print("\nrcb-mjio-rls below its array's optimum, M = 16, coupling -15 dB (mean, worst):")
    for name, column in zip(
        ("perfect array", "uncalibrated", "one angle", "seven angles"),
        np.transpose(rows),
        strict=True,
    ):
        print(f"  {name:15}{column.mean():6.2f}{column.max():7.2f} dB")


def sinr_methods() -> None:
    print("\nTrue SINR   Worst error of tone, on-off and model (dB)")
    for power_db_ in (-12, -2, 8, 13.5):
        truths, errors = [], []
        for setup in arrays(10, 16, **ROUGH):
            tone = Emitter(
                angle_deg=91, wanted=True, power_db=power_db_, waveform="tone", offset_hz=3000
            )
            setup = setup.changed(sources=[tone, *JAMMERS])
            common = {"calibration": calibrated(setup, (90,), 25, 4096)}
            off = capture(setup, JAMMERS, 65_536, take=2).excerpt()
            truths.append(sinr_db(setup, **common))
            methods = ({"tone_hz": 3000}, {"source_off": off}, {"sinr": "model"})
            errors.append([sinr_db(setup, **common, **method) - truths[-1] for method in methods])
        print(
            f"{np.mean(truths):6.1f} dB  ",
            *(f"{worst:6.2f}" for worst in np.abs(errors).max(axis=0)),
        )


def powder(folder: Path) -> None:
    array = testbench.ula(4, 0.9396)
    print("\nPOWDER, calibrated on position 4: mean of six rows, before and after")
    for position in (1, 6):
        rows = []
        for row in range(6):
            pilot_samples, samples = (
                np.load(folder / f"position{n}_row{row}.npy").T for n in (4, position)
            )
            calibration = testbench.calibrate(pilot_samples, array, POWDER_DEG[4])
            live, results = calibration.live, []
            for each in (samples, Correction(array, calibration).correct_all(samples)):
                (found,) = testbench.find_directions(
                    each, array, 1, "bartlett", (58, 122)
                ).angles_deg
                strongest = np.linalg.eigh(sample_covariance(each[:, live]))[1][:, -1]
                null = misfit(strongest, array.steering(POWDER_DEG[position])[live])
                results += [abs(found - POWDER_DEG[position]), power_db(null)]
            rows.append(results)
        error, null, error_after, null_after = np.mean(rows, axis=0)
        print(
            f"  position {position}: direction off by {error:.1f}° and {error_after:.1f}°; "
            f"null {null:.1f} and {null_after:.1f} dB"
        )


def powder_interference(folder: Path) -> None:
    array, names = testbench.ula(4, 0.9396), ("das", "mvdr", "rcb", "rcb-mjio-sg", "rcb-mjio-rls")
    print("\nPOWDER, one position under another that is 10 dB stronger:", *names, "best")
    for pair in itertools.permutations(POWDER_DEG, 2):
        rows = []
        for row in (0, 2, 3, 4, 5):
            wanted, other = (np.load(folder / f"position{n}_row{row}.npy").T for n in pair)
            other = np.roll(other, 17, axis=0) * 10**0.5 * rms(abs(wanted)) / rms(abs(other))
            group = BeamformerSet(array, names, POWDER_DEG[pair[0]])
            group.update(wanted + other)
            ours, theirs = sample_covariance(wanted), sample_covariance(other)
            ratios = [np.vdot(w, ours @ w) / np.vdot(w, theirs @ w) for w in group.weights.values()]
            best = np.linalg.eigvals(np.linalg.solve(theirs, ours)).real.max()
            rows.append(power_db(np.real([*ratios, best])))
        print(f"  {pair[0]} under {pair[1]}:", *(f"{each:6.1f}" for each in np.mean(rows, axis=0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--powder", type=Path)
    options = parser.parse_args()
    gains_and_delays()
    coupling()
    sinr_methods()
    if options.powder:
        powder(options.powder)
        powder_interference(options.powder)


if __name__ == "__main__":
    main()
