import subprocess
import sys

import numpy as np
import pytest

import testbench
from drivers.geometry import ArraySettings
from drivers.support.errors import InputError
from tests.signals import line_response


def test_a_line_has_the_papers_steering_vector():
    array = testbench.ula(64, spacing_wavelengths=0.4)
    assert array.steering(35.0) == pytest.approx(line_response(64, 35, 0.4))
    assert array.steering([35, 90]).shape == (64, 2)


def test_a_circle_runs_anticlockwise_from_x():
    phases = np.angle(testbench.uca(4, radius_wavelengths=0.1).steering(90), deg=True)
    assert phases == pytest.approx([0, 36, 0, -36], abs=1e-9)


def test_a_spherical_wave_flattens_with_range():
    array = testbench.uca(6, 1.0)
    assert array.steering([20, 200], 1e7) == pytest.approx(array.steering([20, 200]), abs=1e-5)


@pytest.mark.parametrize(
    "array",
    [testbench.ula(4), testbench.Array([[0, 0], [0, 0.5], [0, 1.2]]), testbench.uca(5, 0.4)],
)
@pytest.mark.parametrize("angle", [-100, 10, 170, 200, 359])
def test_a_folded_angle_looks_the_same_and_is_in_the_scan(array, angle):
    folded = array.folded(angle)
    assert array.scan_deg[0] <= folded <= array.scan_deg[1]
    assert array.steering(folded) == pytest.approx(array.steering(angle))


@pytest.mark.parametrize(
    "make",
    [
        lambda: testbench.ula(1),
        lambda: testbench.ula(10**9),
        lambda: testbench.ula(4, -1),
        lambda: testbench.Array([[0, np.nan], [1, 1]]),
        lambda: testbench.ula(4).check_angle(181),
    ],
)
def test_an_impossible_array_or_angle_is_refused(make):
    with pytest.raises(testbench.InputError):
        make()


def test_the_public_names_load_neither_qt_nor_numba():
    code = "import sys; from testbench import *; print({'PySide6', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_clockwise_circle_has_its_second_element_toward_minus_y():
    positions = ArraySettings(radius_m=0.2, clockwise=True).geometry(4).positions
    assert np.allclose(positions[:2, :2], [[0.2, 0], [0, -0.2]])
    assert np.allclose(ArraySettings(radius_m=0.2).geometry(4).positions[1, :2], [0, 0.2])
    with pytest.raises(InputError, match="for a circle"):
        ArraySettings(spacing_m=0.2, clockwise=True).geometry(4)
