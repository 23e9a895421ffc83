"""Saving a comparison loses nothing, and loading one never misreads."""

import errno
import json
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from gym_cv2x import Comparison, InputError
from gym_cv2x.experiments import comparison_format
from gym_cv2x.report import style

STORED = Path(__file__).with_name("comparison_v1.json")  # never rewrite it: users hold such files


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def without_figures(monkeypatch):
    """Figures take most of the time of a save."""
    monkeypatch.setattr(Comparison, "plot", lambda self: self)
    monkeypatch.setattr(style, "figure_bytes", lambda comparison, _: str(comparison).encode())


@pytest.mark.slow
def test_files_and_a_rerun(made_up, tmp_path, caplog):
    folder = tmp_path / "new" / "out"
    made_up(["=a_b"]).save(folder)
    first = contents(folder)
    assert Image.open(folder / "figure.png").width == 2100
    assert first["figure.pdf"].startswith(b"%PDF") and b"/Type3" not in first["figure.pdf"]
    assert r"| =a\_b | 99.0 ±0.0 | 72.0 ±5.0 | +2.00 ±2.48 |" in first["tables.md"].decode()
    assert r"=a\_b & 99.0 $\pm$0.0 & 72.0 $\pm$5.0" in first["tables.tex"].decode("ascii")
    assert b"PRR raw" in first["tables.md"]
    assert b"\n'=a_b,False,False,prr_service,300.0,0.72" in first["results.csv"]
    assert b"\n'=a_b,False,False,7,prr_service,300.0,0.74\n" in first["seeds.csv"]

    Comparison.load(folder).save(folder)
    assert contents(folder) == first and len(list(folder.iterdir())) == 7 and not caplog.text


def test_other_results_move_aside_together(made_up, tmp_path, caplog, without_figures):
    (tmp_path / "notes.txt").write_text("mine")
    for name in "abc":
        made_up([name]).save(tmp_path)
    for name, folder in zip("abc", ["earlier/1", "earlier/2", "."], strict=True):
        assert Comparison.load(tmp_path / folder) == made_up([name])
    assert len(contents(tmp_path / "earlier/1")) == 7
    assert str(tmp_path / "earlier" / "2") in caplog.text
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_table_that_is_held_open_costs_no_other_file(
    made_up, tmp_path, without_figures, hold_open
):
    made_up(["a"]).save(tmp_path)
    with hold_open("results.csv"), pytest.raises(OSError, match=r"but results\.csv, which may"):
        made_up(["b"]).save(tmp_path)
    assert Comparison.load(tmp_path) == made_up(["b"]) and len(contents(tmp_path)) == 7
    assert Comparison.load(tmp_path / "earlier" / "1") == made_up(["a"])
    made_up(["b"]).save(tmp_path)
    made_up(["b"]).save(tmp_path / "fresh")
    assert contents(tmp_path) == contents(tmp_path / "fresh")


def test_results_that_cannot_be_replaced_stay_whole(made_up, tmp_path, without_figures, hold_open):
    made_up(["a"]).save(tmp_path)
    before = contents(tmp_path)
    with hold_open("results.json"), pytest.raises(OSError, match=r"results\.json"):
        made_up(["b"]).save(tmp_path)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match=r"results\.json"):
        patch.setattr("os.fsync", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
        made_up(["b"]).save(tmp_path)
    assert contents(tmp_path) == before


def test_an_edited_table_is_kept(made_up, tmp_path, without_figures):
    made_up().save(tmp_path)
    (tmp_path / "tables.tex").write_text("edited")
    made_up().save(tmp_path)
    assert contents(tmp_path / "earlier/1") == {"tables.tex": b"edited"}


def test_foreign_files_folders_and_links_are_kept(made_up, tmp_path, without_figures):
    folder, elsewhere = tmp_path / "out", tmp_path / "thesis.csv"
    (folder / "figure.png").mkdir(parents=True)
    (folder / "figure.png" / "inside").write_text("1")
    (folder / "earlier").write_text("2")
    elsewhere.write_text("3")
    (folder / "results.csv").symlink_to(elsewhere)
    made_up().save(folder)
    kept = ["earlier_/1/figure.png/inside", "earlier", "earlier_/1/results.csv"]
    assert [(folder / name).read_text() for name in kept] == ["1", "2", "3"]
    assert elsewhere.read_text() == "3"


def test_the_results_outlive_a_failing_figure(made_up, tmp_path, monkeypatch):
    monkeypatch.setattr(Comparison, "plot", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        made_up().save(tmp_path)
    assert Comparison.load(tmp_path) == made_up()


def test_a_file_is_not_a_folder(made_up, tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="Cannot make the folder"):
        made_up().save(tmp_path / "out")


def test_dataframes_agree_with_each_other(made_up):
    means, seeds = made_up().to_dataframe(), made_up().to_dataframe(by_seed=True)
    keys = ["policy", "metric", "distance_m"]
    again = seeds.groupby(keys, dropna=False)["value"].agg(["mean", "sem"]).reset_index()
    both = again.merge(means, on=keys, suffixes=("", "_ours"))
    assert len(both) == len(again) == 2 * (10 * 2 + 7)
    assert list(both["mean_ours"]) == pytest.approx(list(both["mean"]))
    assert list(both["ci95"]) == pytest.approx(list(4.302653 * both["sem"]))
    assert pd.api.types.is_float_dtype(made_up(seeds=1).to_dataframe()["ci95"])


def test_changing_the_dict_leaves_the_comparison(made_up):
    comparison = made_up()
    comparison.to_dict()["results"][0]["runs"].clear()
    assert comparison == made_up()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_still_loads(tmp_path, encoding):
    (tmp_path / "a.json").write_text(STORED.read_text(), encoding=encoding)
    comparison, stored = Comparison.load(tmp_path / "a.json"), json.loads(STORED.read_text())
    for result in stored["results"]:
        for name in ("prr_service", "prr_service_difference_ci95", "prr_adopters", "loss"):
            assert comparison[result["policy"]][name] == pytest.approx(result[name])
    assert "topk:3,keep=0.8 (may keep)" in str(comparison)
    assert comparison.plot().axes


def test_added_keys_and_metrics_do_no_harm(made_up, tmp_path):
    stored = made_up().to_dict() | {"later": 1}
    for run in stored["baseline_runs"] + stored["results"][0]["runs"]:
        run["later_s"] = 2.5
    (tmp_path / "a.json").write_text(json.dumps(stored))
    assert Comparison.load(tmp_path / "a.json")["mine"]["later_s"] == 2.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 99', "version 99.*Upgrade"),
        ('"format_version": 1', '"format_version": "1"', "format_version"),
        ("gym-cv2x comparison", "gym-cv2x sweep", "not a result of compare"),
        ('"seeds": [5, 6, 7]', '"seeds": [5, 6]', "one run for each seed"),
        ('"seeds": [5, 6, 7]', '"seeds": [5, 6, 6]', "repeats a seed"),
        ("[150.0, 300.0]", "[300.0]", "one value for each distance"),
        ("[150.0, 300.0]", "[300.0, 150.0]", "must rise"),
        ("0.74", "NaN", r"runs\[2\].prr_service holds nan"),
        ("0.74", "74", "not a number from 0 to 1"),
        ("0.74", '"0,74"', "not a number"),
        ('"adoption": 1.0', '"adoption": 0.5', "lacks 'prr_adopters'"),
        ('"adoption": 1.0', '"adoption": 0.5, "adoption": 1', "twice"),
        ("}]}", "", "not the JSON"),
    ],
)
def test_damage_is_named(made_up, tmp_path, old, new, message):
    (tmp_path / "a.json").write_text(json.dumps(made_up().to_dict()).replace(old, new))
    with pytest.raises(InputError, match=message):
        Comparison.load(tmp_path / "a.json")


def test_other_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"results\.json does not exist"):
        Comparison.load(tmp_path)
    for content in (b"", b"\x89PNG\xff", b"[" * 100_000, b"[]"):
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(InputError, match="is not"):
            Comparison.load(tmp_path / "a")
    monkeypatch.setattr(comparison_format, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than"):
        Comparison.load(STORED)


@given(st.data())
def test_any_change_is_refused_or_still_prints(tmp_path_factory, data):
    stored = parent = json.loads(STORED.read_text())
    while True:
        key = data.draw(
            st.sampled_from(list(parent if type(parent) is dict else range(len(parent))))
        )
        if not isinstance(parent[key], dict | list) or data.draw(st.integers(0, 3)) == 3:
            break
        parent = parent[key]
    parent[key] = data.draw(st.sampled_from([None, "x", -1, 1e300, True, [], {}, [[1]], [None]]))
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_text(json.dumps(stored))
    try:
        comparison = Comparison.load(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert "vs K = 30" in str(comparison) and len(comparison.to_dataframe())
