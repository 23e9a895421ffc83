"""The far field against the exact channel."""

import numpy as np
import pytest
import reference
from scipy import stats
from scipy.spatial import KDTree

import gym_cv2x

TOLERANCE = 0.003


def clustered_trace():
    """Dense towns with empty land and a few stragglers between them."""
    rng = np.random.default_rng(0)
    centres_m = [(0, 0), (1900, 300), (600, 2200), (3300, 2500), (2300, 4100)]
    towns = [
        rng.normal(centre, 230, (size, 2))
        for centre, size in zip(centres_m, (330, 250, 180, 130, 70), strict=True)
    ]
    start_m = np.vstack([*towns, rng.uniform(-500, 4500, (40, 2))])
    return reference.driving(start_m, rng.normal(0, 6, start_m.shape), 16)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("traffic", "seeds", "most_noise"),
    [
        ({"scenario": "paper", "duration_s": 20}, 6, 0.005),
        ({"trace": clustered_trace()}, 30, 0.012),
    ],
    ids=["city", "clustered"],
)
def test_k_30_is_within_0_3_pp_of_the_exact_channel_and_greedy_within_that_plus_its_noise(
    traffic, seeds, most_noise
):
    """Greedy is chaotic, so it is held only to 0.8 pp in the city and 1.5 pp among the towns."""
    exact, far = (
        gym_cv2x.compare(["topk:30", "greedy"], seeds=seeds, channel=channel, **traffic)
        for channel in ("exact", "far_field")
    )
    for policy in exact:
        assert far[policy]["pairs"] == exact[policy]["pairs"]
        assert far[policy]["prr_service"] != exact[policy]["prr_service"]
        by_seed = [
            [run["prr_service"] for run in result[policy]["runs"]] for result in (far, exact)
        ]
        errors = np.subtract(*by_seed)
        noise = 2 * stats.sem(errors) if policy == "greedy" else np.zeros(1)
        assert noise.max() < most_noise  # or the check would mean little
        assert (abs(errors.mean(axis=0)) < TOLERANCE + noise).all()


@pytest.mark.parametrize("sub_bands", [1, 3])
def test_the_power_of_the_quiet_subchannels_is_within_0_3_db_of_the_exact_channel(sub_bands):
    quantiles = []
    for channel in ("exact", "far_field"):
        simulator = reference.simulator_on(scenario="paper", channel=channel, sub_bands=sub_bands)
        simulator.advance()
        power, _ = simulator.sensed_power(np.arange(3000))
        quantiles.append(10 * np.log10(np.quantile(power, [0.01, 0.05, 0.2, 0.5])))
    assert quantiles[1] == pytest.approx(quantiles[0], abs=0.3)


def test_the_farthest_senders_form_a_floor_on_their_own_subchannel():
    trace = reference.driving([(0, 0)] * 256 + [(6000, 0)] * 256)
    sensed = []
    for channel in ("exact", "far_field"):
        simulator = reference.simulator_on(trace, channel=channel)
        simulator.subchannel[:] = np.arange(512) < 256
        simulator.advance()
        sensed.append(simulator.sensed_power(np.arange(256))[0])
    assert simulator.channel.far_field.listed.sum() == 0
    assert (sensed[1][:, 2:] == 0).all()
    # The floor follows the whole fleet, half of which is on this subchannel.
    assert sensed[1][:, 0].mean() == pytest.approx(sensed[0][:, 0].mean() / 2, rel=0.1)


@pytest.mark.parametrize("awareness_m", [300, 1500])
def test_no_pair_in_range_is_missed(awareness_m):
    simulator = reference.simulator_on(n_vehicles=2500, awareness_m=awareness_m)
    assert not simulator.channel.is_exact
    for window in range(45):
        simulator.advance()
        if window in (0, 39, 40):  # around a change of tiles
            side_m = simulator.channel.traffic.bounds_m[2]
            tree = KDTree(simulator.channel.positions_m % side_m, boxsize=side_m)
            fewest, most = (
                tree.count_neighbors(tree, [awareness_m - 1e-3, awareness_m + 1e-3]) - 2500
            )
            assert fewest <= simulator.decode().pairs.sum() <= most


@pytest.mark.slow
def test_among_buildings_k_30_and_central_are_within_0_4_pp_of_the_exact_channel():
    city = {"scenario": "manhattan", "path_loss": "tr37885_urban", "density_per_km2": 145}
    city |= {"n_vehicles": 2000, "seeds": 2, "duration_s": 6}
    policies = ["topk:30", "central"]
    exact, far = (gym_cv2x.compare(policies, channel=c, **city) for c in ("exact", "far_field"))
    for policy in policies:
        assert 0 < abs(far[policy]["prr_service"][-1] - exact[policy]["prr_service"][-1]) < 0.004


@pytest.mark.parametrize(
    "fields",
    [
        {"scenario": "manhattan"},
        {"path_loss": "tr37885_highway"},
        {"shadowing_driver": "link_length"},
    ],
)
def test_where_the_far_field_errs_the_exact_channel_is_used_or_demanded(fields):
    assert reference.simulator_on(n_vehicles=1500, **fields).channel.is_exact
    with pytest.raises(gym_cv2x.InputError, match="To accept that, set channel='far_field'"):
        reference.simulator_on(n_vehicles=12_000, **fields)
    assert not reference.simulator_on(
        n_vehicles=12_000, channel="far_field", **fields
    ).channel.is_exact


def road(vehicles, length_m):
    return reference.driving([(x_m, 0) for x_m in np.linspace(0, length_m, vehicles)], 0, 5)


@pytest.mark.parametrize(
    ("traffic", "is_exact"),
    [
        ({"scenario": "highway", "n_vehicles": 2000}, True),
        ({"scenario": "highway", "n_vehicles": 2000, "density_per_km": 800}, True),
        ({"scenario": "highway", "n_vehicles": 2000, "channel": "far_field"}, False),
        ({"n_vehicles": 2000, "density_per_km2": 70}, True),
        ({"n_vehicles": 2000, "density_per_km2": 90}, False),
        ({"n_vehicles": 4000, "equipped_share": 0.5}, True),
        ({"trace": road(1200, 12_000)}, True),
        ({"trace": road(1200, 2000)}, False),
    ],
)
def test_thin_traffic_gets_the_exact_channel(traffic, is_exact):
    assert reference.simulator_on(**traffic).channel.is_exact == is_exact


@pytest.mark.slow
def test_a_highway_too_large_for_the_exact_channel_gets_a_far_field_that_greedy_cannot_fool(
    monkeypatch,
):
    """The ordinary far field gives greedy 16 pp too much here."""
    road = {"scenario": "highway", "n_vehicles": 4000, "density_per_km": 25}
    road |= {"seeds": 2, "duration_s": 3}
    exact = gym_cv2x.compare("greedy", **road)["greedy"]["prr_service"][-1]
    monkeypatch.setattr("gym_cv2x.mobility.scenario.MAX_EXACT_VEHICLES", 3000)
    wider = gym_cv2x.compare("greedy", **road)["greedy"]["prr_service"][-1]
    assert 0 < abs(wider - exact) < 0.025
