"""The packet log adds up to the tables, and its links are the literal reference's."""

import json

import numpy as np
import pandas as pd
import pytest
import reference

import gym_cv2x
from gym_cv2x import InputError, PacketLog
from gym_cv2x.measure.log.cut import LogCut, expected_size
from gym_cv2x.mobility.scenario import make_scenario

SMALL = {"scenario": "highway", "n_vehicles": 60, "warmup_s": 0.5, "duration_s": 1.5}
CONGESTED = {"congestion_control": True, "busy_threshold_dbm": -100, "period_ms": 20}
SETTINGS = {
    "paper": SMALL | {"sub_bands": 3, "decoding": "bler", "adoption": 0.5},
    "lte": SMALL | {"protocol": "lte", "copies": 2, "packets": "cam"},
    "nr": SMALL | CONGESTED | {"protocol": "nr", "copies": 3, "subcarrier_khz": 30},
    "trace": {"trace": reference.coming_and_going(30, 6), "protocol": "nr", "warmup_s": 0.5},
}
TABLES = ("packets", "transmissions", "receptions")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr("gym_cv2x.measure.log.recorder.CHUNK_ROWS", 8000)


def assert_same(one, other):
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table))


@pytest.mark.parametrize("name", SETTINGS)
def test_its_rows_add_up_to_the_comparison(name):
    log = gym_cv2x.record("3gpp", seed=3, **SETTINGS[name])
    comparison = gym_cv2x.compare(["3gpp"], seeds=[3], **SETTINGS[name])
    (run,), links, sent = comparison["3gpp"]["runs"], log.receptions, log.transmissions
    assert log.metrics == run and log.packets.packet.is_unique
    links = links.merge(log.packets[["packet", "copies", "sender"]])
    for index, reach_m in enumerate(comparison.distances_m):
        near = links[links.distance_m <= reach_m]
        assert len(near) == run["pairs"][index]
        assert near.decoded.sum() / len(near) == run["prr_service"][index]
        raw = near.decoded_copies.astype(int).sum() / near.copies.astype(int).clip(lower=1).sum()
        assert raw == run["prr_raw"][index]
    assert {cause: (links.cause == cause).mean() for cause in run["loss"]} == run["loss"]
    assert (links.decoded == (links.cause == "decoded")).all()
    assert (links.decoded == links.latency_s.notna()).all()
    assert (links.sinr_db.isna() == links.cause.isin(["half_duplex", "dropped"])).all()
    if name in ("lte", "nr"):
        assert links.latency_s.mean() == pytest.approx(run["latency_mean_s"][-1], rel=1e-12)
        slot_s, vehicle_s = 0.015 / log.config["subcarrier_khz"], 60 * 1.5
        energy_j = (10 ** (sent.power_dbm / 10 - 3)).sum() * slot_s
        assert energy_j / vehicle_s == pytest.approx(run["energy_j_per_s"], rel=1e-12)
        occupancy = sent.width.sum() * slot_s / 5 / vehicle_s
        assert occupancy == pytest.approx(run["channel_occupancy_ratio"], rel=1e-12)
        dropped = (log.packets.copies == 0).sum()
        assert dropped / (dropped + (sent["copy"] == 0).sum()) == run["dropped_share"]
        assert (dropped > 0) == (name == "nr") and set(sent.bytes) == {190, 300}


@pytest.mark.parametrize(
    "fields", [{"sub_bands": 3}, {"protocol": "lte", "in_band_emission": False}]
)
def test_the_sinr_follows_from_the_positions_and_the_transmissions(fields):
    points_m = np.random.default_rng(0).uniform(0, 400, (40, 2))
    keywords = {"shadowing_std_db": 0, "warmup_s": 0.3, "duration_s": 0.3, **fields}
    log = gym_cv2x.record("random", trace=reference.driving(points_m), **keywords)
    points_m = points_m[list(map(int, map(float, log.vehicle_ids)))]
    loss_db = np.vectorize(reference.path_loss_db)(np.hypot(*(points_m[:, None] - points_m).T))
    power_mw, sent = 10 ** ((29 - loss_db) / 10), list(log.transmissions.itertuples())
    noise_mw, interfered = 10 ** (log.config["noise_dbm"] / 10), 0

    def share(one, other):
        if "sub_bands" in fields:
            return reference.MASK[abs(one.copy - other.copy)] * (one.sender != other.sender)
        ends = (one.subchannel + one.width, other.subchannel + other.width)
        overlap = min(ends) - max(one.subchannel, other.subchannel)
        return max(overlap, 0) / other.width * (one is not other)

    for link in log.receptions.sample(250, random_state=0).itertuples():
        ratios = []
        for copy in (each for each in sent if each.packet == link.packet):
            beside = [each for each in sent if each.time_s == copy.time_s]
            others_mw = sum(share(copy, o) * power_mw[o.sender, link.receiver] for o in beside)
            if link.receiver not in [each.sender for each in beside]:
                ratios.append(
                    power_mw[link.sender, link.receiver] / (others_mw + copy.width * noise_mw)
                )
                interfered += others_mw > noise_mw
        expected_db = 10 * np.log10(max(ratios)) if ratios else np.nan
        if not expected_db > 45:  # float32 loses the interference under so strong a signal
            assert link.sinr_db == pytest.approx(expected_db, abs=0.05, nan_ok=True)
    assert interfered > 10


@pytest.mark.parametrize("name", ["paper", "nr"])
def test_a_cut_keeps_the_same_rows(name):
    whole = gym_cv2x.record("3gpp", **SETTINGS[name])
    cut = gym_cv2x.record(
        "3gpp", senders=[3, "7"], within_m=120, time_s=(0.35, 1), **SETTINGS[name]
    )
    for table in TABLES:
        wanted = "sender in (3, 7) and 0.35 <= time_s < 1"
        wanted += " and distance_m <= 120" * (table == "receptions")
        expected = getattr(whole, table).query(wanted).reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(cut, table), expected)
        assert len(expected) > 0


@pytest.mark.parametrize("name", SETTINGS)
def test_the_size_is_foreseen(name):
    fields = {key: value for key, value in SETTINGS[name].items() if key != "adoption"}
    world = make_scenario(fields.pop("scenario", None), fields.pop("trace", None), fields)
    links = len(gym_cv2x.record("3gpp", **SETTINGS[name]).receptions)
    assert expected_size(world, 0, LogCut()).links == pytest.approx(links, rel=0.25)


def test_too_large_a_log_is_refused_at_once_or_as_it_grows(monkeypatch):
    with pytest.raises(InputError, match=r"would take 3\.\d GB .* limit is 1\.0 GB.* out="):
        gym_cv2x.record(scenario="paper")
    monkeypatch.setattr("gym_cv2x.measure.log.cut.MAX_BYTES_IN_MEMORY", 10**5)
    monkeypatch.setattr("gym_cv2x.studies.recording.refuse_too_large", lambda *_: None)
    with pytest.raises(InputError, match="limit is 100 kB"):
        gym_cv2x.record(**SMALL)


@pytest.mark.parametrize("name", ["paper", "nr"])
def test_a_streamed_log_is_the_same_and_pandas_reads_it(name, tmp_path, caplog):
    pytest.importorskip("pyarrow")
    held = gym_cv2x.record("3gpp", **SETTINGS[name])
    streamed = gym_cv2x.record("3gpp", out=tmp_path / "a", **SETTINGS[name])
    assert "The packet log will have about" in caplog.text
    assert_same(streamed, held)
    chunks = [chunk.receptions for chunk in PacketLog.load(tmp_path / "a").chunks()]
    assert len(chunks) > 1
    pd.testing.assert_frame_equal(pd.concat(chunks, ignore_index=True), held.receptions)
    plain = pd.read_parquet(tmp_path / "a" / "receptions.parquet")
    pd.testing.assert_frame_equal(plain, held.receptions, check_categorical=False)
    held.save(tmp_path / "b")
    assert_same(PacketLog.load(tmp_path / "b"), held)
    assert PacketLog.load(tmp_path / "b").metrics == held.metrics
    with pytest.raises(InputError, match="holds a packet log already"):
        held.save(tmp_path / "a")


def test_a_log_without_vehicles_in_range_has_its_columns(tmp_path):
    pytest.importorskip("pyarrow")
    held = gym_cv2x.record(n_vehicles=1, duration_s=1)
    assert len(held.receptions) == 0 and len(held.packets) == 10
    streamed = gym_cv2x.record(n_vehicles=1, duration_s=1, out=tmp_path)
    assert_same(streamed, held)
    assert [len(chunk.packets) for chunk in streamed.chunks()] == [10]


def test_a_damaged_or_newer_log_is_refused(tmp_path):
    pytest.importorskip("pyarrow")
    gym_cv2x.record(out=tmp_path, **SMALL)
    path = tmp_path / "receptions.parquet"
    with pytest.raises(InputError, match=r"is a file\. Give the log's folder"):
        PacketLog.load(path)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"receptions\.parquet is damaged"):
        _ = PacketLog.load(tmp_path).receptions
    about = json.loads((tmp_path / "log.json").read_text())
    (tmp_path / "log.json").write_text(json.dumps(about | {"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        PacketLog.load(tmp_path)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"senders": [60]}, "senders lists 60, but the vehicles are numbered from 0 to 59"),
        ({"senders": []}, "senders must list"),
        ({"within_m": 500}, "within_m must be a number from 0 to 300"),
        ({"time_s": 3}, "a start and an end"),
        ({"time_s": (1, 0.5)}, "The end of time_s"),
        ({"seeds": 2}, "Did you mean 'seed'"),
        ({"metrics": []}, "metrics belongs to compare and sweep"),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym_cv2x.record(**SMALL, **keywords)
