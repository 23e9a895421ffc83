"""The fleet's VecEnv on the sidelink, which fills its sub-envs from a rehearsal."""

import gymnasium as gym
import numpy as np
import pytest
import reference
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from gym_cv2x import InputError
from gym_cv2x.envs import FleetCollector
from gym_cv2x.envs.vector.rehearsing import RehearsingFleet
from gym_cv2x.learning import make_fleet_vec_env
from gym_cv2x.learning.live_network import without_torch
from gym_cv2x.policies import FunctionPolicy, ModelPolicy, Policy
from gym_cv2x.policies.agents.plain import PlainPolicy

ROAD = {"scenario": "highway", "n_vehicles": 60, "warmup_s": 0.5, "duration_s": 8}
RANKED = {"protocol": "nr", "action": "rank", "ranks": 6, "allow_keep": True, **ROAD}


def quietest(observation):
    return int(observation[: len(observation) // 3].argmin())


@pytest.mark.parametrize("protocol", ["lte", "nr"])
@pytest.mark.parametrize("reward", ["own_prr:by_time", "neighbourhood_prr"])
def test_learners_that_choose_as_the_others_do_see_and_earn_what_the_fleet_env_gives(
    protocol, reward
):
    arguments = {"protocol": protocol, "reward": reward, "background": FunctionPolicy(quietest)}
    rehearsing = RehearsingFleet(**arguments, **ROAD)
    rehearsing.lookahead_ms = 300
    rehearsing.start(np.random.default_rng(0))
    shown = {}
    for _ in range(3):
        observations = rehearsing.offer(12)
        actions = np.array(list(map(quietest, observations)))
        assert rehearsing.action_masks()[np.arange(len(actions)), actions].all()
        rewards = rehearsing.run(actions)[0]
        shown |= zip(map(bytes, observations), rewards, strict=True)
    env = gym.make("CV2X-Mode4-Fleet-v0", observe="due", **arguments, **ROAD)
    collector = FleetCollector(env, seed=rehearsing.simulator.channel.seed)
    batch = collector.collect(lambda rows: np.array(list(map(quietest, rows))), 450)
    true = dict(zip(map(bytes, batch.observation), batch.reward, strict=True))
    assert len(shown) == 36 and shown.keys() <= true.keys()
    # The fleet env also counts what neighbours sent before a vehicle's first choice.
    first_offer = 12 * (reward == "neighbourhood_prr")
    for observation, earned in list(shown.items())[first_offer:]:
        assert earned == pytest.approx(true[observation])


@pytest.mark.parametrize("fleets", [1, 3])
def test_each_reward_is_that_of_its_own_sub_envs_action(fleets):
    """At −30 dBm nobody 120 m away hears a vehicle."""
    trace = reference.driving([(120 * x, 0) for x in range(60)], 0, 30)
    choices = {"protocol": "nr", "power_choices_dbm": [23, -30], "action": "rank", "ranks": 5}
    fleet = make_fleet_vec_env(12, seed=0, trace=trace, reward="own_prr", fleets=fleets, **choices)
    fleet.reset()
    rng = np.random.default_rng(0)
    for _ in range(8):
        whispers = rng.random(12) < 0.5
        rewards = fleet.step(5 * whispers + rng.integers(5, size=12))[1]
        assert (rewards[whispers] < 0.05).all() and rewards[~whispers].mean() > 0.5


def test_a_learner_takes_only_a_resource_that_is_among_its_ranks_when_it_is_due():
    fleet = RehearsingFleet(**RANKED | {"n_vehicles": 200})
    fleet.lookahead_ms, taken = 1000, []
    fleet.start(np.random.default_rng(0))
    learners = len(fleet.offer(150))
    apply, access = fleet.episode.apply, fleet.simulator

    def watched(vehicles, actions):
        ranks = fleet.layout.measure(access, vehicles)[1]
        assert (ranks == actions[:, None]).any(axis=1).all()
        taken.extend(actions == fleet._candidates[vehicles, 3])
        return apply(vehicles, actions)

    fleet.episode.apply = watched
    fleet.run(np.full(learners, 3))
    assert len(taken) == learners and 0.1 < np.mean(taken) < 1  # mostly, the one that was shown


def test_vehicles_may_come_and_go():
    traffic = {"trace": reference.coming_and_going(), "warmup_s": 0.5, "duration_s": 8}
    fleet = make_fleet_vec_env(16, seed=0, protocol="lte", reward="own_prr", **traffic)
    fleet.reset()
    rewards = np.array([fleet.step(fleet.action_masks().argmax(axis=1))[1] for _ in range(8)])
    assert 0.3 < rewards.mean() < 1 and rewards.min() >= 0


def test_it_needs_far_fewer_fleets_and_a_seed_repeats_it():
    def stepped(**keywords):
        fleet = make_fleet_vec_env(12, seed=3, **RANKED, **keywords)
        fleet.reset()
        return fleet.step(np.arange(12) % 7)[1].tolist(), len(fleet._sub_envs.fleets[0])

    (rewards, fleets), (_, fleets_without) = stepped(), stepped(lookahead_ms=0)
    assert stepped(lookahead_ms=300)[0] == rewards and fleets <= 2 and fleets_without > 5


@pytest.mark.parametrize("task", ["nr-highway", "nr-age", "nr-platoon"])
def test_a_task_trains_without_a_warning(task, recwarn):
    fleet = make_fleet_vec_env(9, task=task, action="rank", ranks=4, background="3gpp")
    assert fleet.config.duration_s == 80
    assert A2C("MlpPolicy", fleet, n_steps=1, seed=0).learn(9).num_timesteps == 9
    assert not [each for each in recwarn if "no longer" in str(each.message)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lookahead_ms": 100}, "is for LTE and NR"),
        ({"lookahead_ms": -1, "protocol": "nr"}, "lookahead_ms must be"),
        ({"lookahead_ms": "long", "task": "nr-highway"}, "lookahead_ms must be"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make_fleet_vec_env(**arguments)


def test_the_compiled_network_draws_by_the_chances_of_the_model_as_it_learns():
    fleet = make_fleet_vec_env(12, seed=0, **RANKED)
    model = PPO("MlpPolicy", fleet, n_steps=2, batch_size=24, learning_rate=0.01, seed=0)
    fleet.play(model)
    live, observations, drawn = fleet._sub_envs.played, fleet.reset().repeat(100, axis=0), []
    assert isinstance(live, PlainPolicy)
    for _ in range(2):
        chances = model.policy.get_distribution(torch.tensor(observations)).distribution.probs
        below = chances.detach().numpy().cumsum(axis=1)
        uniform = np.random.default_rng(0).random((len(observations), 1))
        drawn.append(live.choose(fleet.layout.split(observations), np.random.default_rng(0)))
        assert ((below < uniform - 1e-5).sum(axis=1) <= drawn[-1]).all()
        assert ((below < uniform + 1e-5).sum(axis=1) >= drawn[-1]).all()
        model.learn(24)
    assert (drawn[0] != drawn[1]).mean() > 0.02


def test_any_other_model_is_asked_itself():
    fleet = make_fleet_vec_env(12, **RANKED)
    models = [
        PPO("MlpPolicy", VecNormalize(fleet)),
        PPO("MlpPolicy", fleet, policy_kwargs={"activation_fn": torch.nn.ReLU}),
        PPO("MlpPolicy", fleet, policy_kwargs={"net_arch": [8]}),
        DQN("MlpPolicy", fleet, buffer_size=100),
    ]
    for policy in (*map(ModelPolicy, models), Policy()):
        assert without_torch(policy, fleet.layout) is policy
