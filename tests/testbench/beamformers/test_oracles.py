"""The fast forms against plain recursions, general solvers and another library."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

from testbench.arrays import ula
from testbench.beamformers.reduced_rank.bank import make_bank
from testbench.beamformers.training.covariance import Covariance
from testbench.directions.aims import Aim
from tests.testbench.beamformers.signals import distance, fed, noise, samples

ARRAY = ula(10)
LOOK = ARRAY.steering(90)
X = samples(120, elements=10)
R = X.T @ X.conj() / len(X)
POWER = R.trace().real / 10


def unit(weights, steering=LOOK):
    return weights / np.vdot(steering, weights)


def riccati(inverse, x, forgetting):
    gain = inverse @ x / (forgetting + np.vdot(x, inverse @ x))
    return (inverse - np.outer(gain, x.conj() @ inverse)) / forgetting


@given(
    st.sampled_from([2, 5, 23, 24, 32, 41, 64]),
    st.integers(1, 700),
    st.sampled_from([None, 2, 50.5, 4096]),
    st.sampled_from([np.complex64, np.complex128]),
)
def test_the_block_covariance_equals_the_recursion(channels, rows, memory, dtype):
    x = noise(np.random.default_rng(rows), rows, channels).astype(dtype)
    covariance = Covariance(channels, memory)
    covariance.update(x[: rows // 7])
    covariance.update(x[rows // 7 :])
    forgetting, total, count = 1 - 1 / (memory or np.inf), 0, 0
    for row in x.astype(complex):
        total, count = forgetting * total + np.outer(row, row.conj()), forgetting * count + 1
    assert distance(covariance.sum, total) < 10 * np.finfo(dtype).resolution * 10
    assert covariance.snapshots == pytest.approx(count)


@pytest.mark.parametrize("channels", [8, 33])
def test_the_noise_floor_survives_an_interferer_80_db_up_in_single_precision(channels):
    covariance = Covariance(channels, 500)
    for inr_db in (10, 80, 80, 80):
        covariance.update(samples(1000, elements=channels, inr_db=inr_db).astype(np.complex64))
    assert 0.5 < np.linalg.eigvalsh(covariance.mean)[0] < 1


def test_block_mvdr_equals_the_rls_recursion():
    inverse = np.linalg.inv(
        sum(0.99 ** (19 - i) * np.outer(x, x.conj()) for i, x in enumerate(X[:20]))
    )
    for x in X[20:]:
        inverse = riccati(inverse, x, 0.99)
    assert distance(fed("mvdr", ARRAY, X, memory=100).weights, unit(inverse @ LOOK)) < 1e-6


def strongest_in_sphere(covariance, centre, radius_squared):
    """Robust Capon's steering vector by a general constrained solver."""
    inverse = np.linalg.inv(covariance)
    inverse /= np.vdot(centre, inverse @ centre).real
    found = optimize.minimize(
        lambda v: np.vdot(v.view(complex), inverse @ v.view(complex)).real,
        centre.copy().view(float),
        jac=lambda v: 2 * (inverse @ v.view(complex)).view(float),
        constraints={
            "type": "ineq",
            "fun": lambda v: radius_squared - np.sum((v - centre.view(float)) ** 2),
            "jac": lambda v: -2 * (v - centre.view(float)),
        },
        method="SLSQP",
        options={"ftol": 1e-16, "maxiter": 2000},
    )
    return found.x.view(complex)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(0.05, 8))
def test_robust_capon_agrees_with_a_general_solver(seed, epsilon):
    x = samples(60, seed, elements=10, snr_db=0, inr_db=5)
    covariance = x.T @ x.conj() / 60
    expected = unit(np.linalg.solve(covariance, strongest_in_sphere(covariance, LOOK, epsilon)))
    assert distance(fed("rcb", ARRAY, x, memory=None, epsilon=epsilon).weights, expected) < 1e-4


@pytest.mark.parametrize(
    ("name", "same"),
    [
        ("rcb?epsilon=0", "mvdr"),
        ("rcb?epsilon=1e-14", "mvdr"),
        ("rcb?epsilon=2", "rcb?epsilon_share=0.2"),
        ("mvdr-krylov?rank=10&loading=0.01", "mvdr?loading=0.01"),
        ("rcb-krylov?rank=10", "rcb"),
        ("mvdr-krylov?rank=1", "das"),
        ("rcb-mjio-rls?signature=false&sector_deg=0&loading=0.01", "mvdr?loading=0.01"),
        ("mvdr-mjio-rls?sector_deg=0&constraint=column&loading=0.01", "mvdr?loading=0.01"),
    ],
)
def test_limiting_cases(name, same):
    assert distance(fed(name, ARRAY, X).weights, fed(same, ARRAY, X).weights) < 1e-4


def test_krylov_mvdr_is_mvdr_in_the_span_of_the_powers():
    span = np.column_stack([LOOK, R @ LOOK / POWER, R @ R @ LOOK / POWER**2])
    expected = span @ np.linalg.solve(span.conj().T @ R @ span, span.conj().T @ LOOK)
    assert (
        distance(fed("mvdr-krylov", ARRAY, X, memory=None, rank=3).weights, unit(expected)) < 1e-6
    )


@pytest.mark.parametrize("constraint", ["joint", "column"])
def test_mvdr_mjio_rls_is_mvdr_on_a_bank_of_mvdr_columns(constraint):
    candidates, loaded = ARRAY.steering([90, 93, 87]), R + 0.01 * POWER * np.eye(10)
    columns = np.column_stack([unit(np.linalg.solve(loaded, a), a) for a in candidates.T])
    gains = columns.conj().T @ LOOK if constraint == "joint" else np.ones(3)
    expected = columns @ np.linalg.solve(columns.conj().T @ loaded @ columns, gains)
    options = {"rank": 3, "loading": 0.01, "constraint": constraint}
    found = fed("mvdr-mjio-rls", ARRAY, X, sector_deg=6, memory=None, **options).weights
    assert distance(found, unit(expected)) < 1e-6


def test_the_printed_start_equals_the_papers_riccati_recursions():
    candidates, columns = ARRAY.steering([90, 91]), np.eye(10, 2, dtype=complex)
    full, reduced = 0.1 * np.eye(10), 0.1 * np.eye(2)
    for x in X:
        reduced, full = riccati(reduced, columns.conj().T @ x, 0.99), riccati(full, x, 0.99)
        for d, a in enumerate(candidates.T):
            columns[:, d] = full @ a * np.vdot(a, columns[:, d]) / np.vdot(a, full @ a)
    expected = unit(columns @ reduced @ columns.conj().T @ LOOK)
    found = fed("mvdr-mjio-rls", ARRAY, X, memory=100, start="identity", delta=0.1).weights
    assert distance(found, expected) < 1e-6


def second_stage(bank, columns, reduced, snapshots):
    reduced = reduced + reduced.trace() / snapshots**2 * np.eye(bank.rank)
    inverse = np.linalg.inv(reduced)
    centre = min(bank.reduced.T, key=lambda c: (np.vdot(c, inverse @ c) / np.vdot(c, c)).real)
    steering = strongest_in_sphere(reduced, centre.copy(), 0.04 * np.vdot(centre, centre).real)
    return columns @ unit(inverse @ steering, centre)


def test_rcb_mjio_rls_solves_its_two_constrained_problems():
    bank = make_bank(ARRAY, Aim(90, 2))
    blocked, loaded = linalg.null_space(bank.basis.conj().T), R + 0.01 * POWER * np.eye(10)
    crossed = blocked.conj().T @ loaded
    columns = bank.basis - blocked @ np.linalg.solve(crossed @ blocked, crossed @ bank.basis)
    expected = second_stage(bank, columns, columns.conj().T @ R @ columns, len(X))
    found = fed("rcb-mjio-rls", ARRAY, X, memory=None, loading=0.01, signature=False)
    assert distance(found.weights, expected) < 1e-4


def test_rcb_mjio_sg_equals_its_recursion_in_numpy():
    bank, step = make_bank(ARRAY, Aim(90, 2)), 0.05
    basis = columns = bank.basis
    power = reduced = 0
    for i, x in enumerate(X):
        output, blocked = columns.conj().T @ x, x - basis @ (basis.conj().T @ x)
        power += max(1 / (i + 1), step) * (np.vdot(x, x).real - power)
        reduced += max(2 / (i + 2), step / 4) * (np.outer(output, output.conj()) - reduced)
        gradient = np.outer(blocked, output.conj()) + 0.1 * reduced.trace() * (columns - basis)
        scale = max(power, np.vdot(blocked, blocked).real / 2)
        columns = columns - max(3 / (i + 8), step) / scale * gradient
    expected = second_stage(bank, columns, reduced, len(X))
    assert distance(fed("rcb-mjio-sg", ARRAY, X, step_size=step).weights, expected) < 1e-4


@pytest.mark.parametrize("constraint", ["joint", "column"])
def test_mvdr_mjio_sg_from_the_printed_start_equals_the_papers_recursion(constraint):
    held = ARRAY.steering([90, 91 if constraint == "column" else 90])
    columns = np.eye(10, 2, dtype=complex)
    gains = np.sum(columns.conj() * held, axis=0)
    omega = gains / np.vdot(gains, gains)
    for x in X:
        output = columns.conj().T @ x
        pull = 0.02 / np.vdot(x, x) * np.vdot(output, omega)
        across = output - gains * np.vdot(gains, output) / np.vdot(gains, gains)
        blocked = x[:, None] - held * (held.conj().T @ x) / 10
        omega, columns = (
            omega - pull * across / (2 + np.linalg.norm(columns - np.eye(10, 2)) ** 2),
            columns - pull * blocked * omega.conj() / np.vdot(omega, omega),
        )
    found = fed("mvdr-mjio-sg", ARRAY, X, start="identity", constraint=constraint).weights
    assert distance(found, unit(columns @ omega)) < 1e-9


def test_mvdr_sg_is_frosts_recursion():
    weights = LOOK / 10
    for x in X:
        moved = weights - 0.02 / np.vdot(x, x) * x * np.vdot(x, weights)
        weights = moved + LOOK * (1 - np.vdot(LOOK, moved)) / 10
    assert distance(fed("mvdr-sg", ARRAY, X).weights, weights) < 1e-9


@pytest.mark.parametrize(("channels", "rank"), [(5, 2), (64, 5), (320, 15)])
def test_the_bank_is_the_smallest_that_holds_the_sector(channels, rank):
    basis, sources = (
        make_bank(ula(channels), Aim(90, 2)).basis,
        ula(channels).steering([88, 89.3, 92]),
    )
    held = np.abs(basis.conj().T @ sources) ** 2 / channels
    assert basis.shape[1] == rank
    assert held.sum(axis=0).min() > 0.999 > held[:-1].sum(axis=0).min()


@pytest.mark.parametrize(("channels", "sector_deg"), [(16, 5), (128, 6), (320, 2), (320, 20)])
def test_the_bank_spans_the_leading_singular_vectors(channels, sector_deg):
    bank = make_bank(ula(channels), Aim(70, sector_deg))
    leading = linalg.svd(bank.sector.steering, full_matrices=False)[0][:, : bank.rank]
    assert linalg.subspace_angles(bank.basis, leading).max() < 1e-4


@pytest.mark.outside
@pytest.mark.parametrize("look_deg", [90, 62.5, 140])
def test_mvdr_and_its_capon_power_agree_with_other_libraries(look_deg):
    import phased_array
    from pyargus import directionEstimation

    weights = fed("mvdr", ARRAY, X, look_deg=look_deg, memory=None).weights
    line = phased_array.ArrayGeometry(x=np.arange(10) / 2, y=np.zeros(10), z=np.zeros(10))
    theirs = phased_array.adaptive_weights_smi(line, 2 * np.pi, look_deg - 90, 0, X)
    assert distance(weights, theirs.conj()) < 1e-7
    scan = directionEstimation.gen_ula_scanning_vectors(
        np.arange(10) / 2, np.array([180 - look_deg])
    )
    capon = directionEstimation.DOA_Capon(R, scan)[0].real
    assert np.vdot(weights, R @ weights).real == pytest.approx(capon, rel=1e-7)
