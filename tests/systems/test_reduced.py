import numpy as np
import pytest

import lqo_petsc as lqo

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("export", [lqo.ReducedModel.to_scipy, lqo.ReducedModel.to_control])
def test_the_linear_part_is_handed_over(export):
    parts = {"A": [[-1, 2], [0, -3]], "B": [[1], [4]], "C": [[5, 6]], "D": [[7]]}
    linear = export(lqo.ReducedModel(**parts, M=np.eye(2)))
    for name, expected in parts.items():
        assert np.array_equal(getattr(linear, name), expected)
