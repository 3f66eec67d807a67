"""From samples to a list of directions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from drivers.support.errors import InputError, unknown_name
from testbench.arrays import Array
from testbench.directions import spectra, uniform
from testbench.directions.counting import count_sources
from testbench.directions.peaks import local_maxima
from testbench.directions.sector import Height, Sector
from testbench.numerics import finite_rows, listed, power_db, sample_covariance, wrap_deg

METHODS = ("music", "capon", "bartlett", "root-music")

_SILENT_SHARE = 1e-3  # of the median channel's power
_WORST_MISFIT = 0.01
_SAME_RESPONSE = 0.98
_WEAKEST_SHARE = 1e-4  # of the strongest source; what a real array shows below that is its own


@dataclass(frozen=True)
class Directions:
    angles_deg: np.ndarray
    """In rising order."""
    powers_db: np.ndarray
    """Of each source at one element, by a least-squares fit, in dB of the samples' unit."""
    counted: int
    """How many sources the eigenvalues show, whatever number was asked for."""
    scan_deg: np.ndarray
    spectrum_db: np.ndarray
    """Over `scan_deg`, relative to its peak."""
    warnings: tuple[str, ...]


def find_directions(
    samples: np.ndarray,
    array: Array,
    sources: int | None = None,
    method: str = "music",
    scan_deg: tuple[float, float] | None = None,
    smooth: bool = False,
    noise_shape: np.ndarray | None = None,
) -> Directions:
    """Find `sources` directions in (snapshots, channels), or as many as can be counted.

    `smooth` separates coherent echoes on a uniform line, at the cost of a third of its length.
    `noise_shape` is the noise's covariance up to a factor, where it is known not to be white.
    """
    method = method.lower()
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    samples = np.asarray(samples)
    if samples.ndim != 2 or samples.shape[1] != array.channels:
        raise InputError(f"Give samples as (snapshots, {array.channels}), not {samples.shape}.")
    if scan_deg is not None:
        low, high = (array.check_angle(end, "The scan's end") for end in scan_deg)
        if not 0 < high - low <= 360:
            raise InputError(f"The scan {low:g}:{high:g} must rise, by at most a full turn.")
    samples = finite_rows(samples)
    covariance = sample_covariance(samples)
    if noise_shape is not None:
        covariance = _with_white_noise(covariance, noise_shape, len(samples))
    covariance, array, warnings = _without_silent_channels(covariance, array)
    if (smooth or method == "root-music") and array.spacing_wavelengths is None:
        raise InputError(
            "Smoothing and root-MUSIC need a uniform line with no dead channel inside it. "
            "Use --method music, without --smooth."
        )
    if smooth:
        size = max(2, array.channels - array.channels // 3)
        covariance, array = uniform.smoothed(covariance, size), array.subset(range(size))
    if sources is not None and not 1 <= sources < array.channels:
        raise InputError(
            f"{array.channels} working channels{' after smoothing' * smooth} can find 1 to "
            f"{array.channels - 1} sources, not {sources}."
        )

    counted, is_sure = _count(covariance, array, len(samples))
    if sources is None and not is_sure:
        warnings.append(
            f"The samples show no even noise floor, so the count of {counted} rests on the largest "
            "gap in the eigenvalues. Give --sources if you know better."
        )
    wanted = sources or counted
    spectrum = _spectrum(method, covariance, wanted)
    scan = Sector.scan(array, scan_deg)
    grid, levels = scan.angles_deg, spectrum(scan.steering)
    if method == "root-music":
        angles = uniform.root_music(covariance, array, wanted)
        angles = angles[(angles >= grid[0]) & (angles <= grid[-1])]
    else:
        angles = _highest_peaks(spectrum, scan, levels, wanted)
    if sources is None:
        angles = _supported(angles, covariance, array, counted)
    angles = np.sort(angles)
    if len(angles) < (sources or 1):
        warnings.append(_too_few(len(angles), counted))
    warnings += _ambiguities(angles, scan)
    powers_db = power_db(_powers(angles, covariance, array))
    return Directions(
        angles, powers_db, counted, grid, power_db(levels / levels.max()), tuple(warnings)
    )


def _with_white_noise(covariance: np.ndarray, shape: np.ndarray, snapshots: int) -> np.ndarray:
    """The same sources in white noise. Calibrating makes the sources right and the noise uneven."""
    live = np.ix_(*[np.diag(shape).real > 0] * 2)
    powers, vectors = scipy.linalg.eigh(covariance[live], shape[live])
    count = count_sources(powers, snapshots)
    first = len(powers) - count.sources
    columns = shape[live] @ vectors[:, first:] * np.sqrt(powers[first:] - count.noise_power)
    noise = count.noise_power * np.diag(shape[live]).real.mean()
    white = np.zeros_like(covariance)
    white[live] = columns @ columns.conj().T + noise * np.eye(len(powers))
    return white if count.sources else covariance


def _without_silent_channels(
    covariance: np.ndarray, array: Array
) -> tuple[np.ndarray, Array, list[str]]:
    power = np.diag(covariance).real
    live = power > _SILENT_SHARE * np.median(power)
    if live.sum() < 2:
        raise InputError("The samples are silent. Check the source, the gain and the cables.")
    if live.all():
        return covariance, array, []
    silent = listed(np.flatnonzero(~live))
    return (
        covariance[np.ix_(live, live)],
        array.subset(live),
        [f"Left out as dead: channel {silent}."],
    )


def _count(covariance: np.ndarray, array: Array, snapshots: int) -> tuple[int, bool]:
    """The number of sources, and whether it is sure.

    Counting what stands above the noise needs the noise to be even, which in a real room or sea it
    seldom is. A count that leaves few eigenvalues for noise stands only if as many plane waves fit.
    """
    eigenvalues = np.linalg.eigvalsh(covariance)[::-1]
    counted = count_sources(eigenvalues, snapshots).sources
    if counted <= array.channels / 2:
        return counted, True
    spectrum, scan = _spectrum("music", covariance, counted), Sector.scan(array)
    angles = _highest_peaks(spectrum, scan, spectrum(scan.steering), counted)
    by_chance = 1 - counted / array.channels
    if (
        len(angles) == counted
        and (1 / spectrum(array.steering(angles)) < _WORST_MISFIT * by_chance).all()
    ):
        return counted, True
    levels_db = power_db(eigenvalues[: counted + 1] / eigenvalues[0], -90)
    return int(np.argmin(np.diff(levels_db))) + 1, False


def _spectrum(method: str, covariance: np.ndarray, sources: int) -> Height:
    if method == "bartlett":
        return partial(spectra.bartlett, covariance)
    if method == "capon":
        return partial(spectra.capon, covariance)
    return partial(spectra.music, covariance, sources=sources)


def _highest_peaks(spectrum: Height, scan: Sector, levels: np.ndarray, count: int) -> np.ndarray:
    array, highest = scan.array, scan.peaks(levels)[: 4 * count]
    if not len(highest):
        return np.empty(0)
    # A MUSIC peak can be far narrower than the grid, but its reciprocal is smooth.
    found = scan.refined(highest, lambda steering: -1 / spectrum(steering))
    heights_db = power_db(spectrum(array.steering(found)))
    # Of two directions that the array cannot tell apart, report the one nearer broadside.
    off_broadside = np.abs(found - np.mean(array.scan_deg))
    kept: list[float] = []
    for angle in found[np.lexsort((off_broadside, -heights_db.round(1)))]:
        if not kept or _likeness(array, angle, np.array(kept)).max() < 1 - 1e-5:
            kept.append(angle)
    return np.array(kept[:count])


def _supported(
    angles: np.ndarray, covariance: np.ndarray, array: Array, counted: int
) -> np.ndarray:
    """Drop the peaks that only fill up the count: unequal noise and channel errors raise it."""
    signal = np.linalg.eigh(covariance)[1][:, array.channels - counted :]
    fit = (np.abs(signal.conj().T @ array.steering(angles)) ** 2).sum(axis=0) / array.channels
    angles = angles[fit > 0.5]
    powers = _powers(angles, covariance, array)
    return angles[powers >= _WEAKEST_SHARE * powers.max(initial=0)]


def _powers(angles: np.ndarray, covariance: np.ndarray, array: Array) -> np.ndarray:
    unmix = np.linalg.pinv(array.steering(angles))
    noise = np.linalg.eigvalsh(covariance)[: array.channels - len(angles)].mean()
    signal = covariance - noise * np.eye(array.channels)
    return np.einsum("km,mn,kn->k", unmix, signal, unmix.conj(), optimize=True).real


def _too_few(found: int, counted: int) -> str:
    if counted == 0:
        return "No source stands above the noise. Take more snapshots, or give --sources."
    return (
        f"Found {found} directions, where the samples hold {counted}. Check the geometry and the "
        "scan, calibrate the array, or try --smooth for echoes."
    )


def _likeness(array: Array, angle_deg: float, others_deg: np.ndarray) -> np.ndarray:
    """`|aᴴ b|² / M²`: 1 where the array cannot tell two directions apart."""
    return (
        np.abs(array.steering(angle_deg).conj() @ array.steering(others_deg) / array.channels) ** 2
    )


def _ambiguities(angles: np.ndarray, scan: Sector) -> list[str]:
    array, scanned, twins = scan.array, scan.angles_deg, []
    for angle in angles:
        likeness = _likeness(array, angle, scanned)
        for twin in scanned[local_maxima(likeness, scan.is_circular)]:
            same = _likeness(array, angle, np.array([twin]))[0] > _SAME_RESPONSE
            if same and abs(wrap_deg(twin - angle)) > 2:
                twins.append(f"{angle:.1f}° could also be {twin:.1f}°")
    spacing = array.spacing_wavelengths
    if spacing is not None and spacing > 0.501:
        half = np.degrees(np.arcsin(0.5 / spacing))
        low, high = np.mean(array.scan_deg) + np.array([-half, half])
        if twins or scanned[0] < low - 0.5 or scanned[-1] > high + 0.5:
            return [
                f"The spacing of {spacing:.3g} wavelengths is over a half, so angles are ambiguous"
                f"{': ' * bool(twins)}{'; '.join(twins)}. They are unique for sources known to lie "
                f"within --scan {low:.0f}:{high:.0f}."
            ]
    return [f"The spacing makes angles ambiguous: {'; '.join(twins)}."] if twins else []
