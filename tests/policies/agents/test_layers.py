import numpy as np
import pytest

from gym_cv2x.policies.agents.layers import Layer, hidden_units


@pytest.mark.parametrize("width", [1, 5, 16, 40])
@pytest.mark.parametrize(("vehicles", "resources"), [(0, 4), (1, 1), (3, 7), (20, 100)])
def test_the_kernel_gives_what_two_matrix_products_do(width, vehicles, resources):
    rng = np.random.default_rng(width)
    shapes = [(vehicles, resources, 9), (vehicles, width), (width, 9), width, (width, width), width]
    inputs, context, *layers = (rng.standard_normal(shape, np.float32) for shape in shapes)
    first = np.maximum(inputs @ layers[0].T + layers[1] + context[:, None], 0)
    found = hidden_units(inputs, context, Layer.of(*layers[:2]), Layer.of(*layers[2:]))
    np.testing.assert_allclose(found, np.maximum(first @ layers[2].T + layers[3], 0), atol=1e-4)
