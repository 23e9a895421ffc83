"""Several fleets in one episode, against the same fleets by themselves."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import cars

import gym_cv2x
from gym_cv2x.cli import main
from gym_cv2x.envs import FleetCollector, FleetEnv
from gym_cv2x.errors import InputError
from gym_cv2x.policies import CentralisedPolicy

# 33 vehicles leave each fleet's last tile all but empty. All are within range of each other, so
# the mean of their links, by which some rewards divide, is the same in one fleet as in several.
SHORT = {"warmup_s": 0.5, "duration_s": 3}
ROAD = {"scenario": "highway", "n_vehicles": 33, **SHORT}
NR = {**ROAD, "protocol": "nr", "reward": "timely_links"}
GROUPS = {
    "truck": {"share": 0.3, "group": 3, "feedback": "ack"},
    "tail": {"share": 0.2, "destination": "0"},
    "rsu": {"positions_m": [[100, 30]], "antenna_height_m": 5},
    "jammer": {"positions_m": [[200, 30]], "jams": "loudest"},
}
SETTINGS = {
    "paper": {**ROAD, "subchannels": 12, "sub_bands": 2, "reward": "added_links"},
    "trace": {"trace": cars(seconds=8), "equipped_share": 0.7, "subchannels": 12, **SHORT},
    "buildings": {"scenario": "manhattan", "n_vehicles": 70, "subchannels": 12, **SHORT},
    "lte": {**ROAD, "protocol": "lte", "reward": "added_links"},
    "nr": {**NR, "decoding": "bler", "features": ["sensed_power", "sender_distance", "neighbours"]},
    "feedback": {**NR, "feedback": "nack", "conflict_warnings": True, "reception_reports": True},
    "groups": {**NR, "classes": GROUPS, "reward": "group_delivery"},
    "802.11p": {**ROAD, "protocol": "80211p", "power_choices_dbm": [23, 3]},
}


def _reservations(setting, fleets, disturb=False):
    """(vehicle, action, reward) of the first episode, by vehicle. The policy draws nothing."""
    env = FleetEnv(observe="due", fleets=fleets, **setting)
    collector, actions = FleetCollector(env, seed=5), env.layout.actions

    def act(observations):
        chosen = np.zeros(len(observations), int)
        if actions > 2:
            chosen = observations[:, :actions].argmin(axis=1)
        return np.where(disturb & (env.due >= env.scenario.n_radios), 1, chosen)

    parts = []
    while not collector.episode_ends:
        batch = collector.collect(act, 100)
        end = collector.episode_ends[0].rows if collector.episode_ends else None
        parts.append(np.array([batch.vehicle, batch.action, batch.reward]).T[:end])
    rows = np.concatenate(parts)
    return rows[np.argsort(rows[:, 0], kind="stable")], env.scenario.n_radios


@pytest.mark.parametrize("name", SETTINGS)
def test_the_first_fleet_runs_as_by_itself_whatever_the_others_do(name):
    usual, vehicles = _reservations(SETTINGS[name], 5)
    disturbed, _ = _reservations(SETTINGS[name], 5, disturb=True)
    first = usual[usual[:, 0] < vehicles]
    assert len(set(first[:, 2])) > 2 and set(usual[:, 0] // vehicles) == set(range(5))
    np.testing.assert_array_equal(disturbed[: len(first)], first)
    assert usual[len(first) :, 2].mean() != disturbed[len(first) :, 2].mean()
    if "protocol" in SETTINGS[name]:  # the paper's first timers are drawn for all rows together
        np.testing.assert_array_equal(_reservations(SETTINGS[name], 1)[0], first)


@pytest.mark.parametrize("name", ["paper", "trace", "buildings", "groups"])
def test_each_fleet_has_the_traffic_of_a_seed_of_its_own(name):
    env, lone = FleetEnv(fleets=3, **SETTINGS[name]), FleetEnv(**SETTINGS[name])
    env.reset(seed=5)
    seeds, vehicles = env.simulator.scenario.seeds_of_fleets(5), lone.scenario.n_radios
    assert seeds[0] == 5 and min(seeds[1:]) >= 2**32 and seeds[1] != seeds[2]
    for fleet, seed in enumerate(seeds):
        lone.reset(seed=seed)
        own = slice(fleet * vehicles, (fleet + 1) * vehicles)
        np.testing.assert_array_equal(env.positions_m()[own], lone.positions_m())
        assert list(env.vehicle_classes()[own]) == list(lone.vehicle_classes())
        assert list(filter(None, env.vehicle_ids()[own])) == list(filter(None, lone.vehicle_ids()))


def test_a_vehicle_reaches_those_of_its_own_fleet_within_range():
    env = FleetEnv(fleets=4, scenario="urban", n_vehicles=50, wrap_around=False, **SHORT)
    env.reset(seed=0)
    info = env.step(np.zeros(200, int))[4]
    positions_m = env.positions_m().reshape(4, 50, 2)
    distances_m = np.linalg.norm(positions_m[:, :, None] - positions_m[:, None], axis=-1)
    assert list(info["pairs"]) == list((distances_m <= 300).sum(axis=2).ravel() - 1)


def test_groups_and_destinations_stay_within_their_fleet():
    env = FleetEnv(fleets=3, **SETTINGS["groups"])
    env.reset(seed=1)
    found, vehicles = env.simulator.scenario.addressees(1), env.scenario.n_radios
    rows = np.flatnonzero(found.group >= 0)
    assert len(rows) == 3 * 10
    for row in rows:
        members = [each for each in found.members[found.group[row]] if each >= 0]
        assert row in members and {each // vehicles for each in members} == {row // vehicles}
    rows = np.flatnonzero(found.destination >= 0)
    assert len(rows) > 15 and (found.destination[rows] == rows // vehicles * vehicles).all()


def test_it_is_a_gymnasium_env_of_more_rows():
    env = gym.make("CV2X-Mode4-Fleet-v0", fleets=3, **SETTINGS["nr"])
    observation, info = env.reset(seed=0, options={"start_s": 2})
    assert observation in env.observation_space and len(observation) == len(info["due"]) == 99
    assert env.step(env.action_space.sample())[0] in env.observation_space
    assert env.unwrapped.state() in env.unwrapped.state_space
    assert len(env.unwrapped.action_masks()) == 99
    assert list(env.unwrapped.vehicle_fleets()) == [0] * 33 + [1] * 33 + [2] * 33


def test_pettingzoo_has_an_agent_for_each_vehicle_of_each():
    pytest.importorskip("pettingzoo")
    from gym_cv2x.envs.multiagent import parallel_env

    env = parallel_env(fleets=2, **SETTINGS["paper"])
    assert len(env.reset(seed=0)[0]) == 66
    assert len(env.step(dict.fromkeys(env.agents, 0))[1]) == 66


def test_the_oracle_runs_but_no_centralised_policy_reads_the_mixed_positions():
    class ByPosition(CentralisedPolicy):
        def choose_centrally(self, fleet, vehicles, rng):
            return fleet.positions_m[vehicles, 0].astype(int) % 12

    env = FleetEnv(fleets=3, **SETTINGS["paper"] | {"reward": "own_prr"})
    rewards = [
        FleetCollector(env, seed=0).collect(name, 500).reward.mean()
        for name in ("central", "random")
    ]
    assert rewards[0] > rewards[1] + 0.02
    with pytest.raises(InputError, match="several fleets share one map"):
        FleetCollector(env, seed=0).collect(ByPosition(), 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fleets": 0}, "fleets must be"),
        ({"fleets": 2.5}, "fleets must be"),
        ({"n_fleets": 2}, "Did you mean 'fleets'"),
        ({"fleets": 65}, "fleets must be"),
        ({"fleets": 2, "scenario": "paper"}, "need the exact channel"),
        ({"fleets": 11, "n_vehicles": 1000}, "11 fleets of 1,000 vehicles are more than"),
        ({"fleets": 2, "render_mode": "rgb_array"}, "not drawn"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        FleetEnv(**arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("CV2X-Mode4-v0", fleets=2),
        lambda: gym_cv2x.compare(["greedy"], fleets=2),
        lambda: gym_cv2x.sweep(["greedy"], fleets=[2, 3]),
    ],
)
def test_the_others_say_where_it_belongs(make):
    with pytest.raises(InputError, match="fleets belongs to"):
        make()


def test_the_command_says_so_too(capsys):
    assert main(["compare", "--set", "fleets=2"]) == 2
    assert "train with --fleets" in capsys.readouterr().err


@pytest.mark.parametrize("words", ["compare --fleets 2", "sweep greedy --fleets=2"])
def test_the_flag_of_train_is_refused_elsewhere_with_the_reason(words, capsys):
    with pytest.raises(SystemExit):
        main(words.split())
    assert "give more --seeds" in capsys.readouterr().err
