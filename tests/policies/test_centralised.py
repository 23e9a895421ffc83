"""A user's own centralised policy."""

import gymnasium as gym
import numpy as np
import pytest

import gym_cv2x
from gym_cv2x.policies import CentralisedPolicy, TopK

SMALL = {"n_vehicles": 60, "duration_s": 2, "warmup_s": 2}


class TakeUnused(CentralisedPolicy):
    def choose_centrally(self, fleet, vehicles, rng):
        is_used = np.isin(np.arange(fleet.config.subchannels), fleet.subchannel)
        return rng.choice(np.flatnonzero(~is_used), len(vehicles), replace=False)


class FirstAllowed(CentralisedPolicy):
    def choose_centrally(self, fleet, vehicles, rng):
        assert fleet.present[vehicles].all() and np.isfinite(fleet.positions_m[vehicles]).all()
        return fleet.allowed(vehicles).argmax(axis=1)


def test_with_a_subchannel_for_each_vehicle_none_is_lost_to_half_duplex():
    (result,) = gym_cv2x.compare([TakeUnused()], seeds=2, **SMALL).results
    assert result["centralised"] and result["loss"]["half_duplex"] == 0


@pytest.mark.parametrize("protocol", ["paper", "lte"])
def test_it_steps_an_env_of_any_protocol_and_is_never_replaced(protocol):
    env = gym.make("CV2X-Mode4-Fleet-v0", protocol=protocol, background=FirstAllowed(), **SMALL)
    policy, (observation, info), choices = FirstAllowed().on(env), env.reset(seed=0), 0
    for _ in range(15):
        choices += info["due"].sum()
        observation, *_, info = env.step(policy.predict(observation)[0])
        assert not info["replaced"].any()
    assert choices > 5


def test_a_method_that_nothing_calls_any_more_is_refused():
    class Old(TopK):
        def choose_in_simulator(self, simulator, vehicles, rng): ...

    with pytest.raises(gym_cv2x.InputError, match="choose_centrally"):
        gym_cv2x.compare([Old()], seeds=1, **SMALL)
