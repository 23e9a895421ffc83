from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from gym_cv2x.policies import make_policy
from gym_cv2x.policies.agents.network import SAFE_MARGIN, layer_sizes, network_for
from gym_cv2x.policies.agents.scorer_inputs import scorer_inputs


def random_weights(layout, width, allow_keep=False):
    rng, weights = np.random.default_rng(width), {}
    for name, (inputs, outputs) in layer_sizes(layout, width, allow_keep).items():
        weights[f"actor.{name}.weight"] = rng.standard_normal((outputs, inputs), np.float32) / 4
        weights[f"actor.{name}.bias"] = rng.standard_normal(outputs, np.float32)
    return weights


def seen_in(**arguments):
    env = gym.make("CV2X-Mode4-Fleet-v0", duration_s=1, **arguments)
    layout = env.unwrapped.layout
    return layout, layout.split(env.reset(seed=0)[0])


@pytest.mark.parametrize("width", [5, 32])
def test_the_scorer_rounds_as_plain_matrix_products_do(width):
    """One last bit can tip a draw, and so change a seeded result that a release gave."""
    layout, seen = seen_in()
    weights = random_weights(layout, width)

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


@pytest.mark.parametrize("allow_keep", [False, True])
@pytest.mark.parametrize(("width", "subchannels"), [(1, 100), (5, 7), (32, 16), (40, 100)])
def test_the_compiled_layers_give_the_chances_that_numpy_gives(width, subchannels, allow_keep):
    features = ["sensed_power", "unsensed", "own", "released", "recent_power", "held_time"]
    layout, seen = seen_in(subchannels=subchannels, features=features, n_vehicles=30)
    network = network_for(random_weights(layout, width, allow_keep), layout)
    compiled = network._compiled_chances(scorer_inputs(seen, layout))
    np.testing.assert_allclose(compiled.columns, network.chances(seen).columns, atol=1e-5)
    drawn = network.chances(seen).draw(np.random.default_rng(1))[0]
    np.testing.assert_array_equal(network.choose(seen, np.random.default_rng(1)), drawn)


@pytest.mark.parametrize("name", ["ppo", "ppo-keep"])
def test_a_draw_on_the_edge_between_two_actions_goes_as_numpy_has_it(name):
    agent = make_policy(name)
    layout, seen = seen_in(features=agent.features)
    in_numpy = agent._network.chances(seen)
    compiled = agent._network._compiled_chances(scorer_inputs(seen, layout))
    edges, compiled_edges = (np.cumsum(c.columns, 1, dtype=float) for c in (in_numpy, compiled))
    assert abs(edges - compiled_edges).max() < SAFE_MARGIN / 5

    edges /= edges[:, -1:]
    uniform = edges[np.arange(len(edges)), abs(edges - 0.5).argmin(axis=1)][None].clip(0, 0.999)
    expected = in_numpy.drawn_by(uniform)[0]
    assert (compiled.drawn_by(uniform)[0] != expected).any()  # so these draws are a hard case
    on_the_edge = SimpleNamespace(random=lambda _: uniform)
    np.testing.assert_array_equal(agent.choose(seen, on_the_edge), expected)
