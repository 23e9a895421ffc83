"""The neighbour table, against one that is rebuilt from the packet log and the trace."""

import gymnasium as gym
import numpy as np
import pytest
import reference

import gym_cv2x
from gym_cv2x import Feature, InputError
from gym_cv2x.policies import Policy

K, EXPIRY_S = 30, 0.45
TRACE = reference.coming_and_going(30, 12, 1) * [0.5, 1, 1, 1]  # vehicles leave every 0.5 s
SETTINGS = {
    "paper": {"subchannels": 100, "sub_bands": 2, "tx_power_dbm": 8},
    "lte": {"protocol": "lte", "period_ms": 50, "copies": 2, "tx_power_dbm": 5},
    "nr": {"protocol": "nr", "packets": "aperiodic", "subcarrier_khz": 30, "packet_bytes": 190},
}
FIELDS = ("heard", "vehicle", "distance_m", "position_m", "velocity_m_s", "rsrp_dbm", "age_s")
looks = []


class Spy(Policy):
    features = ("unsensed", "neighbours", "neighbour_count", "slot_phase")

    def choose(self, seen, rng):
        near = seen.neighbours(K)
        for row, vehicle in enumerate(seen._vehicles):
            found = {name: getattr(near, name)[row] for name in (*FIELDS, "resource", "count")}
            found |= {name: seen[name][row] for name in self.features}
            looks.append((vehicle, seen.time_s[row], seen.position_m[row], found))
        return (rng.random(seen["unsensed"].shape) - seen["unsensed"]).argmax(axis=1)


@pytest.fixture(params=SETTINGS)
def watched(request, monkeypatch):
    """The log, the vehicles' positions by window from −1 on, and what they saw."""
    monkeypatch.setattr("gym_cv2x.channel.channel.WINDOWS_PER_EXACT_TILING", 3)
    fields = {"warmup_s": 0, "duration_s": 5, "neighbour_expiry_s": EXPIRY_S}
    fields |= SETTINGS[request.param]
    looks.clear()
    log = gym_cv2x.record(Spy(), trace=TRACE, seed=1, **fields)
    positions_m, present = reference.simulator_on(TRACE, 1, **fields).channel.traffic.next_windows(
        51
    )
    positions_m[~present] = np.nan
    # A packet whose sender left between its copies has no links in the log, though some heard it.
    cut_off = log.transmissions.sender[~log.transmissions.packet.isin(log.packets.packet)]
    cut_off = set(cut_off[log.transmissions.time_s < 4.8])
    seen = [look for look in looks if EXPIRY_S + 0.2 < look[1] < 4.8]
    return log, positions_m, [look for look in seen if cut_off.isdisjoint(look[3]["vehicle"])]


def test_a_table_holds_the_last_packet_decoded_from_each_sender_until_it_expires(watched):
    log, positions_m, seen = watched
    heard = log.receptions.query("decoded").merge(log.packets[["packet", "arrival_s"]])
    heard["known_s"] = heard.arrival_s + heard.latency_s + 0.0005 * (log.config["protocol"] == "nr")
    ages_s, have_left, unheard = [], 0, 0
    for vehicle, now_s, own_m, near in seen[:: max(1, len(seen) // 100)]:
        own = heard[(heard.receiver == vehicle) & (heard.known_s <= now_s + 1e-7)]
        last_s = own[own.arrival_s >= now_s - EXPIRY_S - 1e-7].groupby("sender").arrival_s.max()
        count = len(last_s)
        assert near["heard"].tolist() == [True] * count + [False] * (K - count)
        assert near["count"] == count == round(250 * near["neighbour_count"])
        senders = near["vehicle"][:count]
        assert sorted(senders) == last_s.index.tolist()
        np.testing.assert_allclose(near["age_s"][:count], now_s - last_s[senders], atol=1e-7)
        windows = (10 * last_s[senders].to_numpy() + 1 + 1e-6).astype(int)
        then_m = positions_m[windows, senders]
        np.testing.assert_allclose(near["position_m"][:count], then_m, atol=1e-3)
        velocity = np.nan_to_num(10 * (then_m - positions_m[windows - 1, senders]))
        np.testing.assert_allclose(near["velocity_m_s"][:count], velocity, atol=1e-3)
        distance_m = np.hypot(*(then_m - own_m).T)
        np.testing.assert_allclose(near["distance_m"][:count], distance_m, atol=1e-3)
        assert (np.diff(distance_m) > -1e-3).all() and np.isinf(near["distance_m"][count:]).all()
        np.testing.assert_array_equal(near["neighbours"][:, 0], near["heard"][:8])
        now_m = positions_m[int(10 * now_s)]
        have_left += np.isnan(now_m[senders, 0]).sum()
        unheard += (np.hypot(*(now_m - own_m).T) < 300).sum() - 1 > count
        ages_s += near["age_s"][:count].tolist()
    assert have_left > 0 and unheard > 0 and max(ages_s) > 0.3


def test_a_neighbours_resource_is_where_it_reserved(watched):
    log, _, seen = watched
    sent = log.transmissions.merge(log.packets[["packet", "arrival_s"]])
    period_s, checked = (log.config["rri_ms"] or 100) / 1000, 0
    for _, now_s, _, near in seen[:: max(1, len(seen) // 40)]:
        for place in np.flatnonzero(near["resource"] >= 0)[:3]:
            is_then = abs(sent.arrival_s - (now_s - near["age_s"][place])) < 1e-6
            copies = sent[is_then & (sent.sender == near["vehicle"][place])]
            phase = near["slot_phase"][near["resource"][place]]
            apart = (copies.time_s / period_s - phase + 0.5) % 1 - 0.5
            assert abs(apart).min() < 1e-5
            checked += 1
    assert checked > 30


@pytest.mark.parametrize(("protocol", "elements"), [("paper", 12 * 32), ("lte", 12 * 20)])
def test_the_rsrp_is_that_of_the_link_budget(protocol, elements):
    pair = reference.driving([(0, 0), (100, 0)], (3, 4))
    rsrp = Feature(
        lambda seen: seen.neighbours(1).rsrp_dbm, 1, needs="neighbours", low=-160, high=0
    )
    keywords = {"features": [rsrp, "neighbours", "heading"], "shadowing_std_db": 0}
    keywords |= {"packet_subchannels": 2} if protocol == "lte" else {}
    env = gym.make("CV2X-Mode4-v0", trace=pair, protocol=protocol, **keywords)
    seen = env.unwrapped.layout.split(env.reset(seed=0, options={"learner": 0})[0])
    expected_dbm = 23 + 3 + 3 - reference.path_loss_db(100) - 10 * np.log10(elements)
    assert seen["unnamed"][0] == pytest.approx(expected_dbm, abs=0.01)
    np.testing.assert_allclose(seen["heading"], [0.8, 0.9], atol=1e-4)
    # The other is 60 m ahead and 80 m to the right, and keeps pace.
    ahead, left = 0.5 + 60 / 600, 0.5 - 80 / 600
    np.testing.assert_allclose(
        seen["neighbours"][0, :6], [1, 1 / 3, ahead, left, 0.5, 0.5], atol=0.003
    )
    assert not seen["neighbours"][1:].any()


@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_the_lone_learners_table_is_what_the_fleet_env_shows(protocol):
    """The single env passes stops and skips others' packets, where nobody needs them."""
    keywords = {"features": ["neighbours"], "n_vehicles": 60, "protocol": protocol, "warmup_s": 1}
    cheap, whole = (
        gym.make("CV2X-Mode4-v0", reward=reward, **keywords)
        for reward in ("own_prr", "neighbourhood_prr")
    )
    np.testing.assert_array_equal(cheap.reset(seed=2)[0], whole.reset(seed=2)[0])
    for action in range(5):
        observation = cheap.step(action)[0]
        np.testing.assert_array_equal(observation, whole.step(action)[0])
    assert observation.reshape(8, 8)[0, 0] == 1 and observation.reshape(8, 8)[0, 7] < 0.5


def test_across_the_edge_of_a_world_that_wraps_a_neighbour_is_near():
    looks.clear()
    gym_cv2x.compare(
        [Spy()], scenario="highway", n_vehicles=40, density_per_km=40, seeds=1, duration_s=1
    )
    offsets_m = np.array([near["position_m"] - own_m for _, _, own_m, near in looks])
    assert np.hypot(*offsets_m.T).max() < 360
    assert min(near["position_m"][:, 0].min() for *_, near in looks) < -100


def test_the_table_must_be_declared_and_read_in_time():
    class Greedy(Policy):
        features = ("own",)

        def choose(self, seen, rng):
            return seen.neighbours(2).resource[:, 0]

    with pytest.raises(InputError, match="reads 'neighbours', so it must list"):
        gym_cv2x.compare([Greedy()], seeds=1, duration_s=1)
    kept = []
    late = Feature(lambda seen: kept.append(seen) or np.zeros(len(seen.time_s)))
    env = gym.make("CV2X-Mode4-v0", features=[late], n_vehicles=20)
    env.reset(seed=0)
    env.step(0)
    with pytest.raises(InputError, match="after the episode had gone on"):
        _ = kept[0].position_m
