import gymnasium as gym
import numpy as np
import pytest

from gym_cv2x.policies.agents.network import layer_sizes, network_for
from gym_cv2x.policies.agents.scorer_inputs import scorer_inputs


@pytest.mark.parametrize("width", [5, 32])
def test_the_scorer_rounds_as_plain_matrix_products_do(width):
    """One last bit can tip a draw, and so change a seeded result that a release gave."""
    env = gym.make("CV2X-Mode4-Fleet-v0", duration_s=1)
    layout, rng = env.unwrapped.layout, np.random.default_rng(width)
    seen, weights = layout.split(env.reset(seed=0)[0]), {}
    for name, (inputs, outputs) in layer_sizes(layout, width, allow_keep=False).items():
        weights[f"actor.{name}.weight"] = rng.standard_normal((outputs, inputs), np.float32) / 4
        weights[f"actor.{name}.bias"] = rng.standard_normal(outputs, np.float32)

    def linear(name, rows):
        return rows @ weights[f"actor.{name}.weight"].T + weights[f"actor.{name}.bias"]

    fed = scorer_inputs(seen, layout)
    context = linear("context", fed.summary).repeat(100, axis=0)
    first = np.maximum(linear("subchannel", np.concatenate(fed.per_subchannel)) + context, 0)
    scores = linear("score", np.maximum(linear("hidden", first), 0)).reshape(-1, 100)
    scores[fed.unsensed] = -np.inf
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    found = network_for(weights, layout).chances(seen).columns
    np.testing.assert_array_equal(found, odds / odds.sum(axis=1, keepdims=True))
