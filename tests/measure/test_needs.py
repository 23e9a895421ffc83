"""Features, rewards and metrics get what they declare, and an error for anything else."""

import gymnasium as gym
import numpy as np
import pytest
import reference

import gym_cv2x
from gym_cv2x import Feature, InputError, Reward
from gym_cv2x.measure.meter import Meter
from gym_cv2x.measure.metric import BuiltInMetric
from gym_cv2x.measure.reservation import COUNTED_FOR

CROWDED = {"scenario": "highway", "n_vehicles": 120, "density_per_km": 150, "warmup_s": 0.5}
OF_PACKETS = ("age_caused", "group")  # which the paper's protocol refuses
NEEDS = tuple(need for need in COUNTED_FOR if need not in OF_PACKETS)
COUNTS = [(need, count) for need in NEEDS for count in COUNTED_FOR[need]]


def returns(protocol, count, needs, **more):
    options = {"silence_s": 0.1}
    reward = Reward(
        lambda held, silence_s: getattr(held, count), needs, name="mine", options=options
    )
    env = gym.make("CV2X-Mode4-v0", reward=reward, protocol=protocol, **CROWDED, **more)
    env.reset(seed=0)
    return [env.step(7 * step)[1] for step in range(4)]


@pytest.mark.parametrize(("need", "count"), COUNTS)
@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_a_count_is_the_same_alone_as_with_all_others(protocol, need, count):
    alone = returns(protocol, count, (need,))
    assert alone == returns(protocol, count, NEEDS)
    is_always_zero = (protocol, need) == ("paper", "waiting")  # its packets have no arrival
    assert (sum(alone) > 0) != is_always_zero


@pytest.mark.parametrize(("need", "count"), COUNTS)
def test_an_undeclared_count_is_an_error(need, count):
    others = tuple(other for other in NEEDS if other != need)
    with pytest.raises(InputError, match=f"mine reads {count}, so it must have '{need}'"):
        returns("paper", count, others)


@pytest.mark.slow
@pytest.mark.parametrize("need", OF_PACKETS)
def test_a_count_of_packet_traffic_is_the_same_alone_and_is_refused_without(need):
    (count,) = COUNTED_FOR[need]
    groups = {"classes": {"pair": {"ids": list(range(120)), "group": 2}}, "awareness_m": 400}
    alone = returns("nr", count, (need,), **groups)
    assert alone == returns("nr", count, tuple(COUNTED_FOR), **groups)
    with pytest.raises(InputError, match="The reward mine needs"):
        returns("paper", count, (need,))


def test_an_undeclared_sensor_is_an_error():
    mine = Feature(lambda seen: seen["mean_power"], needs=["own"], per_resource=True, name="mine")
    with pytest.raises(InputError, match="mine reads mean_power"):
        gym.make("CV2X-Mode4-v0", features=[mine], **CROWDED).reset(seed=0)


def test_a_feature_is_refused_by_a_protocol_without_its_sensors():
    mine = Feature(lambda seen: seen["busy_ratio"], needs=["busy_ratio"], name="mine")
    with pytest.raises(InputError, match=r"busy_ratio \(through mine\), which protocol='paper'"):
        gym.make("CV2X-Mode4-v0", features=[mine])


@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_each_metric_is_the_same_alone_as_with_all_others(protocol):
    access = reference.simulator_on(protocol=protocol, **CROWDED)
    metrics = gym_cv2x.measure.metrics.METRICS.values()
    whole, parts = Meter(access), [Meter(access, metrics=[metric]) for metric in metrics]
    while access.elapsed_windows < 12:
        access.advance()
        access.apply(access.due, np.zeros(len(access.due), np.int64), False)
        for meter in (whole, *parts):
            meter.after_advance()
    assert {name: v for part in parts for name, v in part.metrics().items()} == whole.metrics()
    with pytest.raises(InputError, match="mine reads busy"):
        Meter(
            access, metrics=[BuiltInMetric(lambda sums, _: sums["busy"], "mine", ("links",))]
        ).metrics()
