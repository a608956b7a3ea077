import gc

import numpy as np
import pytest
from scipy import sparse

import plain
import tandemq as tq
from lines import SMALL, WORKSHOP
from tandemq import _core


@pytest.mark.parametrize("seed", range(200, 220))
def test_the_generator_is_that_of_the_plain_model(seed):
    model = tq.Model(**plain.random_keys(seed))
    policy = np.random.default_rng(seed).uniform(200, 850, model.shape) if seed % 2 else 450
    line = plain.Line(model)
    matrix = tq.generator(model, policy)
    assert isinstance(matrix, sparse.csr_array)
    assert matrix.shape == (model.states, model.states)
    assert matrix.has_canonical_format
    matrix.check_format()
    order = np.ravel_multi_index(line.index, model.shape)
    assert abs(matrix[order][:, order] - line.generator(policy)).max() < 1e-13
    assert np.abs(matrix.sum(axis=1)).max() < 1e-13


def test_the_stationary_law_balances_the_generator():
    policy = tq.solve(WORKSHOP).policy
    law = tq.evaluate(WORKSHOP, policy).stationary.ravel()
    assert np.abs(law @ tq.generator(WORKSHOP, policy)).max() < 1e-9


@pytest.mark.parametrize(("wide", "kind"), [(False, np.int32), (True, np.int64)])
def test_scipy_takes_the_arrays_of_the_core_without_a_copy(wide, kind, monkeypatch):
    expected = tq.generator(SMALL, 450).toarray()
    build, addresses = _core.generator, []

    def spy(line, rates):
        arrays = build(line, rates, wide)
        addresses.extend(array.ctypes.data for array in arrays)
        return arrays

    monkeypatch.setattr(_core, "generator", spy)
    matrix = tq.generator(SMALL, 450)
    gc.collect()
    assert [a.ctypes.data for a in (matrix.data, matrix.indices, matrix.indptr)] == addresses
    assert matrix.indices.dtype == matrix.indptr.dtype == kind
    matrix *= 2
    np.testing.assert_array_equal(matrix.toarray(), 2 * expected)
