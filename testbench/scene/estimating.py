"""From a covariance to an account of its sources. docs/scene.md explains each step."""

from dataclasses import dataclass, replace

import numpy as np

from testbench.arrays import Array
from testbench.directions.sector import whole_scan
from testbench.linalg.solvers import mean_diagonal, scaled
from testbench.numerics import energy
from testbench.scene.account import SAME_SOURCE, Account, HeardSource
from testbench.scene.floor import MOST_PARTS, Split, split_floor
from testbench.scene.unmixing import nearest_waves, unmix
from testbench.scene.waves import (
    Wave,
    aliases,
    chance_of_fit,
    chance_of_spread,
    is_oversampled,
    likeness,
    phase_path,
    sigma_deg_of,
    wave_at,
)

_FIELD_QUANTILE = 0.4  # of Capon's spectrum: below the sources' peaks, and within a field
_FIELD_OVER_FLOOR = 3.0  # sources alone lift that quantile by less, as they use up channels
_SOURCE_OVER_FIELD = 3.0
_MAY_BE_FIELD = 2.0
_BY_CHANCE = 0.01
_STRONG_SHARE = 0.25  # of the strongest source: the side effects of a source are weaker than this
_SIDE_EFFECT_OF_MISFIT = 4.0
_STRONG_FIT = 0.5
_MAIN_LOBE = 0.4
_SIGMAS = 3.0
_LENIENCY = 10  # by which the chance of a fit may grow before a known source is dropped


@dataclass(frozen=True, eq=False)
class Evidence:
    array: Array
    covariance: np.ndarray
    snapshots: float
    """How many independent snapshots it is worth."""
    offset: np.ndarray | None = None
    """(M,): the samples' mean, if they could hold a receiver's DC."""
    noise_shape: np.ndarray | None = None
    """(M, M): the noise's covariance up to a factor, if it is known."""


def estimate(evidence: Evidence, earlier: Account | None = None) -> Account:
    """`earlier`, the last account of the same channels, settles the decisions that are close."""
    array, snapshots, offset = evidence.array, max(evidence.snapshots, 1), evidence.offset
    scale = mean_diagonal(evidence.covariance)
    split = split_floor(scaled(evidence.covariance), snapshots, evidence.noise_shape)
    factor, (floor, diffuse) = split.factor, split.noise_parts()
    field = _field_level(split, array)
    if has_field := field > 1 and _is_surely_field(split, field, array):
        factor, columns = _without_field(split, field, earlier)
        diffuse, field = np.hstack([diffuse, columns]), 1.0
    account = Account(
        array, snapshots, scale, factor, np.empty((0, 0)), floor, diffuse, has_field, field, ()
    )
    if not factor.shape[1]:
        return account
    unit = np.sqrt(account.noise_level)
    start = None if earlier is None else earlier.signatures / unit
    unmixed = unmix(factor / unit, whole_scan(array), snapshots, start)
    account = replace(account, signatures=unmixed.signatures * unit, doubt=unmixed.doubt)
    own_fits = energy(unmixed.waves) / energy(unmixed.signatures)
    constant = np.zeros(factor.shape[1])
    if offset is not None:  # each waveform has unit power, so this is the share of it at 0 Hz
        constant = np.abs(np.linalg.lstsq(account.signatures, offset / np.sqrt(scale))[0]) ** 2
    return replace(account, sources=_sources(account, own_fits, constant > 0.5, earlier))


def _field_level(split: Split, array: Array) -> float:
    """The level of a diffuse field over the floor, if the weakest parts could be one; else 1.

    Between separate sources Capon's spectrum falls to the floor. In a field it does not.
    """
    if not len(split.values):
        return 1.0
    capon = split.capon(whole_scan(array).rough_steering)
    # Each direction counts by how far its steering vector moves, so that endfire counts little.
    order = np.argsort(capon)
    path = np.cumsum(phase_path(array)[order])
    level = float(capon[order[np.searchsorted(path, _FIELD_QUANTILE * path[-1])]])
    could_be = level > _FIELD_OVER_FLOOR and split.values[-1] < _SOURCE_OVER_FIELD * level
    return level if could_be else 1.0


def _is_surely_field(split: Split, level: float, array: Array) -> bool:
    """A field shows as a run of like eigenvalues, unless the array is too small to resolve it."""
    alike = int(np.sum(np.abs(np.log2(split.values / level)) < 1))
    return is_oversampled(array) or alike >= max(3, min(array.channels, MOST_PARTS) / 3)


def _without_field(
    split: Split, level: float, earlier: Account | None
) -> tuple[np.ndarray, np.ndarray]:
    """B as two sets of columns: what stands clear of the field, and the field."""
    values = split.values
    count = int(np.sum(values > _SOURCE_OVER_FIELD * level))
    known = 0 if earlier is None else earlier.signatures.shape[1]
    if count < known <= len(values) and values[known - 1] > _MAY_BE_FIELD * level:
        count = known
    share = np.where(np.arange(len(values)) < count, (level - 1) / (values - 1), 1)
    return (split.factor * np.sqrt(1 - share))[:, :count], split.factor * np.sqrt(share)


def _sources(
    account: Account, own_fits: np.ndarray, at_carrier: np.ndarray, earlier: Account | None
) -> tuple[HeardSource, ...]:
    """Strongest first, each part becomes a source or joins the source that it comes from.

    `own_fits` are the parts' fits to their waves, once the gains that they share are allowed for.
    """
    array, signatures = account.array, account.signatures
    powers = energy(signatures) / array.channels
    angles_deg = nearest_waves(signatures, whole_scan(array))
    known = [each.signature for each in (earlier.placed if earlier else ())]
    sources: list[HeardSource] = []
    for part in np.argsort(-powers).tolist():
        signature = signatures[:, part]
        wave = wave_at(signature, array, angles_deg[part], account.errors_of((part,)))
        stronger = [each for each in sources if not each.is_dc]
        is_strong = all(powers[part] > _side_effect_power(each) for each in stronger)
        is_known = any(likeness(signature, each) > SAME_SOURCE for each in known)
        least_chance = _BY_CHANCE * _LENIENCY**is_known
        is_wave = chance_of_fit(array, wave.fit) < least_chance
        if not account.has_floor:  # there is always some wave to be found in so many dimensions
            is_wave &= chance_of_fit(array, own_fits[part]) < least_chance / _LENIENCY
        is_clear = account.over_floor(signature) > _MAY_BE_FIELD * (account.possible_field - 1)
        is_likely_wave = is_strong and wave.fit > _STRONG_FIT and not at_carrier[part]
        has_bearing = is_clear and array.tells_directions and (is_wave or is_likely_wave)
        has_no_parent = account.has_floor and not any(each.has_bearing for each in stronger)
        is_separate = has_bearing or (is_clear and (is_strong or has_no_parent))
        new = HeardSource(
            (part,),
            signature,
            float(powers[part]),
            wave,
            has_bearing,
            is_separate,
            bool(at_carrier[part]),
        )
        owner = next((each for each in sources if _belongs_to(each, new, array)), None)
        if owner is None:
            sources.append(new)
        else:
            sources[sources.index(owner)] = _joined(owner, new, account)
    return tuple(
        _nearest_broadside(each, array) for each in sorted(sources, key=lambda each: -each.power)
    )


def _side_effect_power(source: HeardSource) -> float:
    """What a source that is no perfect wave may put into other dimensions too."""
    return source.power * min(_STRONG_SHARE, _SIDE_EFFECT_OF_MISFIT * (1 - source.wave.fit))


def _nearest_broadside(source: HeardSource, array: Array) -> HeardSource:
    """Of directions that the array cannot tell apart, the one nearest broadside is named."""
    wave, middle = source.wave, np.mean(array.scan_deg)
    angle_deg = min(
        [wave.angle_deg, *aliases(array, wave.angle_deg)], key=lambda each: abs(each - middle)
    )
    sigma_deg = sigma_deg_of(wave.sigma_rad, array, angle_deg)
    return replace(
        source, wave=replace(wave, angle_deg=array.folded(angle_deg), sigma_deg=sigma_deg)
    )


def _belongs_to(owner: HeardSource, part: HeardSource, array: Array) -> bool:
    if not owner.has_bearing or part.is_dc:
        return False
    if part.wave.fit > _STRONG_FIT and _are_unresolved(owner.wave, part.wave, array):
        return True
    as_wave = chance_of_fit(array, part.wave.fit)
    is_weaker = part.power < _STRONG_SHARE * owner.power
    return (
        is_weaker
        and as_wave > _BY_CHANCE**2
        and chance_of_spread(owner.signature, part.signature) < min(as_wave, _BY_CHANCE)
    )


def _are_unresolved(first: Wave, second: Wave, array: Array) -> bool:
    alike = float(likeness(*array.steering([first.angle_deg, second.angle_deg]).T))
    return alike > max(_MAIN_LOBE, 1 - _SIGMAS**2 * 2 * max(first.sigma_rad, second.sigma_rad) ** 2)


def _joined(owner: HeardSource, part: HeardSource, account: Account) -> HeardSource:
    parts = owner.parts + part.parts
    vectors, strengths, _ = np.linalg.svd(account.signatures[:, parts], full_matrices=False)
    signature = vectors[:, 0] * strengths[0]
    (angle_deg,) = nearest_waves(signature[:, None], whole_scan(account.array))
    wave = wave_at(signature, account.array, angle_deg, account.errors_of(parts))
    return replace(
        owner, parts=parts, signature=signature, power=owner.power + part.power, wave=wave
    )
