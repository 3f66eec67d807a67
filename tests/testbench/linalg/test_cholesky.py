import numpy as np
import pytest

from testbench.linalg.cholesky import factorise_in_place
from tests.signals import noise


@pytest.mark.parametrize("size", [3, 127, 128, 200])
def test_the_factor_is_numpys_and_an_indefinite_matrix_is_told(size):
    columns = noise(np.random.default_rng(0), size, 2 * size)
    matrix = columns @ columns.conj().T
    factor = np.asfortranarray(matrix)
    assert factorise_in_place(factor)
    assert np.allclose(np.tril(factor), np.linalg.cholesky(matrix))
    assert not factorise_in_place(np.asfortranarray(-matrix))
