import numpy as np

from gateway.base.memo import remembering_last


def test_a_result_is_given_again_only_for_the_same_content():
    calls = []

    @remembering_last
    def total(values, factor):
        calls.append(factor)
        return values.sum(axis=0) * factor

    values = np.array([1.0, 2.0])
    assert [total(values, 2), total(values.copy(), 2), len(calls)] == [6, 6, 1]
    values[0] = 3
    assert [total(values, 2), total(values, 3)] == [10, 15]
    assert total(values.reshape(1, 2), 3).tolist() == [9, 6]
