"""Who belongs to which class, and TR 37.885's drops."""

import numpy as np
import pytest
from helpers import cars

import gym_cv2x
from gym_cv2x import Config, InputError, VehicleClass
from gym_cv2x.mobility.scenario import make_scenario

TR_37885 = {"path_loss": "tr37885_highway"}


def classes_of(classes, trace=None, seed=0, scenario=None, **fields):
    world = make_scenario(scenario, trace, {"classes": classes, "warmup_s": 0, **fields})
    radios = world.radios(seed)
    names = np.take(radios.names, radios.vehicle_class)
    return dict(zip(world.vehicle_ids(seed), names.tolist(), strict=False))


def with_types():
    return cars().assign(type=lambda table: np.where(table.id % 5 == 0, "bus", "car"))


def test_members_come_by_share_id_type_and_position():
    classes = {
        "some": VehicleClass(share=0.2),
        "named": {"ids": [1, "2"]},
        "bus": {"types": "bus"},
        "rsu": {"positions_m": [[100, 100], [200, 100]]},
    }
    found = [classes_of(classes, with_types(), seed) for seed in (0, 1)]
    members = [{name: [i for i in of if of[i] == name] for name in classes} for of in found]
    assert set(members[0]["named"]) == {"1", "2"} and members[0]["rsu"] == ["rsu-0", "rsu-1"]
    assert sorted(map(int, members[0]["bus"])) == list(range(0, 50, 5))
    assert len(members[0]["some"]) == len(members[1]["some"]) == 10
    assert members[0]["some"] != members[1]["some"]


def test_shares_that_add_up_to_one_leave_nobody_over():
    thirds = {name: {"share": 1 / 3} for name in "abc"}
    assert "default" not in classes_of(thirds, n_vehicles=100).values()


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"a": {"share": 0.6}, "b": {"share": 0.5}}, "add up to 1.1"),
        ({"a": {"share": 0.9}, "b": {"types": "bus"}}, "Together that is more than 1"),
        ({"a": {"ids": ["nobody"]}}, "class 'a': No vehicle has the id 'nobody'"),
        ({"a": {"types": ["buss"]}}, "class 'a'.*'buss'.*'bus'"),
        ({"a": {"types": "bus"}, "b": {"ids": [5]}}, "'5' is in two classes, 'a' and 'b'"),
        ({"a": {"tx_power_dbm": 10}}, "Say who belongs to it"),
        ({"a": {"share": 0.1, "ids": [1]}}, "one of share or ids"),
        ({"a": {"share": 0.1, "tx_power": 1}}, "'tx_power'.*'tx_power_dbm'"),
        ({"a": {"share": 0.1, "period_ms": 20}}, "period_ms has no meaning with protocol='paper'"),
        ({"a": {"share": 0.1, "priority": 1}}, "priority has no meaning"),
        ({"a": {"share": 0.1, "listens_only": True, "policy": "greedy"}}, "policy has no meaning"),
        ({"a": {"share": 0.1, "jams": [100]}}, "they are 0 to 99"),
        ({"a": {"share": 0.1, "awareness_m": 400}}, "must not exceed the config's"),
        ({"a": {"positions_m": [[9000, 0]]}}, "over 300 m from the traffic"),
        ({"default": {"share": 0.1}}, "takes no share"),
        ({"all": {"share": 0.1}}, "A class's name"),
        ("missing.toml", "does not exist"),
    ],
)
def test_a_wrong_class_is_refused_with_its_cause(classes, message):
    with pytest.raises(InputError, match=message):
        classes_of(classes, with_types())


def test_an_empty_class_gets_a_warning():
    with pytest.warns(UserWarning, match="class 'few' has no vehicle"):
        classes_of({"few": {"share": 0.001}})
    with pytest.warns(UserWarning, match="class 'few' has no vehicle"):
        gym_cv2x.record(trace=cars(), classes={"few": {"share": 0.001}}, warmup_s=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("table", ["[bus]", "[classes.bus]"])
def test_a_toml_file_is_the_same_as_a_dict(tmp_path, encoding, table):
    (tmp_path / "c.toml").write_text(f"{table}\r\nshare = 0.1\r\ntx_power_dbm = 20\r\n", encoding)
    config = Config(classes=tmp_path / "c.toml")
    assert config == Config(classes={"bus": VehicleClass(share=0.1, tx_power_dbm=20)})
    assert Config(classes=str(config.classes)) == config


def lanes_of(drop, seed=0, vehicles=1200):
    """Each lane's vehicles in order: the gaps between their bumpers, their lengths and speed."""
    world = make_scenario("highway", None, {"drop": drop, "n_vehicles": vehicles, **TR_37885})
    traffic = world.traffic(seed)
    (before_m, now_m), _ = traffic.next_windows(2)
    lengths_m, road_m = np.where(world.radios(seed).body_heights_m > 2, 13, 5), traffic.bounds_m[2]
    for y_m in np.unique(now_m[:, 1]):
        own = np.flatnonzero(now_m[:, 1] == y_m)
        own = own[now_m[own, 0].argsort()]
        apart_m = (np.roll(now_m[own, 0], -1) - now_m[own, 0]) % road_m
        speed_kmh = np.median(abs(now_m - before_m)[own, 0]) * 36
        yield (
            apart_m - (lengths_m[own] + np.roll(lengths_m[own], -1)) / 2,
            lengths_m[own],
            speed_kmh,
        )


@pytest.mark.parametrize(
    ("drop", "speeds_kmh"), [("A", [140] * 6), ("B", [80, 100, 140, 40, 30, 20])]
)
def test_a_drop_has_the_reports_speeds_and_gaps(drop, speeds_kmh):
    for (gaps_m, _, speed_kmh), expected_kmh in zip(lanes_of(drop), speeds_kmh, strict=True):
        mean_m = 2 * expected_kmh / 3.6
        assert speed_kmh == pytest.approx(expected_kmh)
        assert gaps_m.min() > 2 - 1e-6
        assert gaps_m.mean() == pytest.approx(2 + mean_m * np.exp(-2 / mean_m), rel=0.06)


def test_drop_b_has_all_three_types():
    radios = make_scenario("highway", None, {"drop": "B", **TR_37885}).radios(0)
    heights_m, counts = np.unique(radios.antenna_height_m, return_counts=True)
    assert (heights_m.tolist(), counts.tolist()) == ([0.75, 1.6, 3], [40, 120, 40])


def test_drop_c_has_a_third_of_its_vehicles_in_platoons_of_six_trucks():
    lanes = list(lanes_of("C"))
    gaps_m, lengths_m = (np.concatenate([lane[part] for lane in lanes]) for part in (0, 1))
    assert np.mean(lengths_m == 13) == pytest.approx(0.33, abs=0.005)
    trucks = classes_of({"t": {"types": "truck"}}, scenario="highway", drop="C", n_vehicles=1200)
    assert list(trucks.values()).count("t") == (lengths_m == 13).sum()
    is_close = np.isclose(gaps_m[lengths_m == 13], 2)
    assert is_close.mean() == pytest.approx(5 / 6, abs=0.02)
