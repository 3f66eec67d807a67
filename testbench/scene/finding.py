"""From samples to a list of directions. The account of the scene says how many there are."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drivers.support.errors import InputError, unknown_name
from testbench.arrays import Array
from testbench.directions import spectra, uniform
from testbench.directions.sector import Height, Sector
from testbench.numerics import finite_rows, listed, mean_power, power_db, sample_covariance
from testbench.scene.account import SAME_SOURCE, Account, HeardSource
from testbench.scene.cautions import about_aliases, about_carrier, about_count, about_fit
from testbench.scene.estimating import Evidence, estimate
from testbench.scene.waves import aliases, likeness, sigma_deg_of

METHODS = ("music", "capon", "bartlett", "root-music")

_SILENT_SHARE = 1e-3  # of the median channel's power
_FEW_SNAPSHOTS = 4  # below this, a covariance cannot hold the sources apart from the noise


@dataclass(frozen=True)
class Directions:
    angles_deg: np.ndarray
    """In rising order."""
    sigmas_deg: np.ndarray
    """One standard deviation of each. NaN for a peak at which no source was counted."""
    powers_db: np.ndarray
    """Of each source at one element, by a least-squares fit, in dB of the samples' unit."""
    counted: int
    """How many sources the samples show, whatever number was asked for."""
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
    may_hold_dc: bool = True,
) -> Directions:
    """Find `sources` directions in (snapshots, channels), or as many as can be counted.

    `smooth` separates coherent echoes on a uniform line, at the cost of a third of its length.
    `noise_shape` is the noise's covariance up to a factor, where it is known not to be white.
    `may_hold_dc` is False for samples in which a line at 0 Hz can only be a signal.
    """
    samples, method = _checked(samples, array, method.lower(), scan_deg), method.lower()
    is_short = len(samples) < _FEW_SNAPSHOTS
    smooth = smooth or (is_short and array.spacing_wavelengths is not None and array.channels > 3)
    live, warnings = _live_channels(samples, keep_faint=smooth or is_short)
    samples, array = samples[:, live], array if live.all() else array.subset(live)
    if (smooth or method == "root-music") and array.spacing_wavelengths is None:
        raise InputError(
            "Smoothing and root-MUSIC need a uniform line with no dead channel inside it. "
            "Use --method music, without --smooth."
        )
    shape = None if noise_shape is None else noise_shape[np.ix_(live, live)]
    mean = samples.mean(axis=0, dtype=complex)
    evidence = Evidence(array, sample_covariance(samples), len(samples), None, shape)
    if may_hold_dc and not is_short:
        evidence = replace(evidence, offset=mean)
    account = estimate(evidence)
    if any(source.is_dc for source in account.sources):
        warnings.append(
            "A line at 0 Hz fits no plane wave, so it was taken for the receiver's DC and left "
            "out. If it is a tone at the carrier, calibrate the array."
        )
        evidence = replace(evidence, covariance=sample_covariance(samples - mean), offset=None)
        account = estimate(evidence)
    warnings += about_carrier(account.sources)
    if smooth:
        account = estimate(evidence := _smoothed(evidence))
    array = evidence.array
    if sources is not None and not 1 <= sources < array.channels:
        raise InputError(
            f"{array.channels} working channels{' after smoothing' * smooth} can find 1 to "
            f"{array.channels - 1} sources, not {sources}."
        )

    wanted, covariance = sources or len(account.placed), evidence.covariance
    if is_short and not smooth:
        warnings.append(
            "So few snapshots cannot be counted or tell close sources apart on this array. "
            "These are the highest peaks of a plain beam."
        )
        wanted, method = sources or 1, "bartlett"
    else:
        warnings += about_fit(account.sources) + (about_count(account) if sources is None else [])
    if method in ("music", "root-music") and not smooth:
        covariance = _in_white_noise(account, wanted, covariance)
    spectrum, scan = _spectrum(method, covariance, wanted), Sector.scan(array, scan_deg)
    levels = spectrum(scan.steering)
    if method == "root-music":
        angles = uniform.root_music(covariance, array, wanted)
        angles = angles[(angles >= scan.angles_deg[0]) & (angles <= scan.angles_deg[-1])]
    elif method == "music" and sources is None and not smooth:
        angles = _own_directions(account, scan)  # MUSIC would merge two that are close
    else:
        angles = _highest_peaks(spectrum, scan, levels, wanted)
    angles = np.sort(angles)
    sigmas = np.array([_sigma_deg(account, angle, len(samples)) for angle in angles])
    if sources is None and account.placed:  # a peak may only fill up the count
        angles, sigmas = angles[np.isfinite(sigmas)], sigmas[np.isfinite(sigmas)]
    if len(angles) < wanted:
        warnings.append(
            f"Found {len(angles)} of {wanted} directions. Check the geometry and the scan, "
            "calibrate the array, or try --smooth for echoes."
        )
    return Directions(
        angles,
        sigmas,
        power_db(_powers(angles, evidence.covariance, array)),
        len(account.counted),
        scan.angles_deg,
        power_db(levels / levels.max()),
        (*array.cautions, *warnings, *about_aliases(angles, scan)),
    )


def _checked(
    samples: np.ndarray, array: Array, method: str, scan_deg: tuple[float, float] | None
) -> np.ndarray:
    """The usable snapshots, once the request is known to make sense."""
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    samples = np.asarray(samples)
    samples = samples[None] if samples.shape == (array.channels,) else samples
    if samples.ndim != 2 or samples.shape[1] != array.channels:
        raise InputError(f"Give samples as (snapshots, {array.channels}), not {samples.shape}.")
    if not array.tells_directions:
        raise InputError(array.cautions[0])
    if scan_deg is not None:
        low, high = (array.check_angle(end, "The scan's end") for end in scan_deg)
        if not 0 < high - low <= 360:
            raise InputError(f"The scan {low:g}:{high:g} must rise, by at most a full turn.")
    return finite_rows(samples)


def _live_channels(samples: np.ndarray, keep_faint: bool) -> tuple[np.ndarray, list[str]]:
    """`keep_faint` is for waves that keep step with each other, and so cancel at some elements."""
    power = mean_power(samples)
    loud = power > _SILENT_SHARE * np.median(power)
    live = power > 0 if keep_faint else loud
    if live.sum() < 2:
        raise InputError("The samples are silent. Check the source, the gain and the cables.")
    warnings = [f"Left out as dead: channel {listed(np.flatnonzero(~live))}."] * (not live.all())
    if len(faint := np.flatnonzero(live & ~loud)) and len(samples) >= _FEW_SNAPSHOTS:
        warnings.append(f"Channel {listed(faint)} is dead, or lies where the waves cancel.")
    return live, warnings


def _smoothed(evidence: Evidence) -> Evidence:
    channels = evidence.array.channels
    size = max(2, channels - channels // 3)
    snapshots = (channels - size + 1) * evidence.snapshots  # each run is another look at the noise
    covariance = uniform.smoothed(evidence.covariance, size)
    return Evidence(evidence.array.subset(range(size)), covariance, snapshots)


def _in_white_noise(account: Account, sources: int, covariance: np.ndarray) -> np.ndarray:
    """For MUSIC: the account's sources alone, without side effects or the colour of the noise."""
    if sources == len(account.placed) > 0:
        columns = np.column_stack([source.signature for source in account.placed])
    elif 0 < sources <= account.signatures.shape[1]:
        columns = account.signatures
    else:
        return covariance
    return columns @ columns.conj().T + account.noise_level * np.eye(len(columns))


def _spectrum(method: str, covariance: np.ndarray, sources: int) -> Height:
    if method == "bartlett":
        return partial(spectra.bartlett, covariance)
    if method == "capon":
        return partial(spectra.capon, covariance)
    return partial(spectra.music, covariance, sources=sources)


def _own_directions(account: Account, scan: Sector) -> np.ndarray:
    """Each source's direction, or else its grating lobe, if that lies within the scan."""
    array, (first, last) = account.array, scan.angles_deg[[0, -1]]
    found: list[float] = []
    for source in account.placed:
        own = source.wave.angle_deg
        choices = first + (np.array([own, *aliases(array, own)]) - first) % 360
        found += choices[choices <= last][:1].tolist()
    return np.array(found)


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
        if not kept or likeness(array.steering(angle), array.steering(kept)).max() < 1 - 1e-5:
            kept.append(angle)
    return np.array(kept[:count])


def _powers(angles: np.ndarray, covariance: np.ndarray, array: Array) -> np.ndarray:
    unmix = np.linalg.pinv(array.steering(angles))
    noise = np.linalg.eigvalsh(covariance)[: array.channels - len(angles)].mean()
    signal = covariance - noise * np.eye(array.channels)
    return np.einsum("km,mn,kn->k", unmix, signal, unmix.conj(), optimize=True).real


def _sigma_deg(account: Account, angle_deg: float, snapshots: int) -> float:
    """That of the account's source here, with how far this method's peak is from it."""
    array = account.array

    def alike(source: HeardSource) -> float:
        return float(likeness(*array.steering([angle_deg, source.wave.angle_deg]).T))

    source = max(account.placed, key=alike, default=None)
    if source is None or alike(source) < SAME_SOURCE:
        return np.nan
    apart_rad = np.sqrt(max(1 - alike(source), 0))
    least_rad = (2 * snapshots * array.channels * source.power / account.noise_level) ** -0.5
    sigma_rad = max(float(np.hypot(source.wave.sigma_rad, apart_rad)), least_rad)  # Cramér-Rao
    return sigma_deg_of(sigma_rad, array, angle_deg)
