"""The stored form of a comparison, and its checks. docs/formats.md describes it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gym_cv2x import formats
from gym_cv2x.config.classes import DEFAULT_CLASS
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.plan import DEFAULT_REFERENCE
from gym_cv2x.files import read_at_most
from gym_cv2x.measure.metric import CLASSES, SCORE, SCORE_BY_DENSITY

JSON_NAME = "results.json"
MAX_BYTES = 2**30
MAX_VALUE = 1e18

# The metrics that every file of version 1 has. A later metric is optional, or needs a new version.
_SHARES_BY_DISTANCE = (
    "prr_service",
    "prr_raw",
    "prr_service_by_bin",
    "prr_raw_by_bin",
    "prr_no_interference",
)
_OTHERS_BY_DISTANCE = ("pairs", "gap_mean_s", "gap_p99_s", "gap_p999_s", "age_of_information_s")
_SHARES = ("prr_worst_5_percent", "channel_busy_ratio", "kept_share", "replaced_share")
_ADOPTION_SHARES = ("prr_adopters", "prr_others")

_FIELDS: dict[str, Any] = {
    "scenario": str,
    "trace_sha256": str | None,
    "config": dict,
    "distances_m": list,
    "seeds": list,
    "adoption": float | int,
    "package_version": str,
    "results": list,
    "baseline_runs": list,
}
_OF_AN_OWN_STUDY: dict[str, Any] = {
    "reference": str,
    "reference_advantages": list | None,
    "metrics": list | None,
    "adopters": list | str | None,
    "background": dict | None,
}
_RESULT_FIELDS = {"policy": str, "allow_keep": bool, "centralised": bool, "runs": list}
_CONFIG_FIELDS = {"duration_s": float | int, "warmup_s": float | int, "sub_bands": int}


class _DamageError(Exception):
    """What is wrong with a file that says it is a comparison."""


def version_for(stored: Mapping[str, Any]) -> int:
    """The lowest that holds it. A fourth cause of loss needs 2; a fifth, or an own study, 3."""
    is_own = any(stored[key] for key in ("metrics", "adopters", "background"))
    if is_own or stored["config"].get("classes") or stored["reference"] != DEFAULT_REFERENCE:
        return 3
    traits = traits_of(stored["config"])
    return 3 if not traits.has_resources else 2 if traits.has_packet_traffic else 1


def read_stored(path: Path) -> dict[str, Any]:
    """The checked content of a results file, or of the one in a folder."""
    path = path / JSON_NAME if path.is_dir() else path
    stored = _parsed(path)
    if not formats.COMPARISON.is_named_by(stored):
        raise InputError(
            f'{path} is not a result of compare: its "format" is not "{formats.COMPARISON.name}".'
        )
    formats.COMPARISON.version_of(stored, path)
    try:
        _check(stored)
    except _DamageError as damage:
        raise InputError(f"{path} is damaged: {damage}.") from None
    return stored


def _parsed(path: Path) -> Any:
    content = read_at_most(path, MAX_BYTES, "result")
    try:
        # Given bytes, it detects a byte-order mark and UTF-16, which PowerShell's `>` writes.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not the JSON that compare writes: {error}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    unique: dict[str, Any] = {}
    for key, value in pairs:
        if key in unique:
            raise ValueError(f"the key {key!r} is there twice")
        unique[key] = value
    return unique


def _check(stored: dict[str, Any]) -> None:
    _check_fields(stored, _FIELDS, "the top level")
    _check_fields(stored["config"], _CONFIG_FIELDS, "config")
    for name, value in stored["config"].items():
        is_plain = isinstance(value, str | bool | None) or _is_number(value, -MAX_VALUE)
        _require(is_plain, f"{name!r} in config is {value!r:.40}")
    _require(isinstance(stored.get("trace_cut"), dict | None), "trace_cut is not an object")
    if stored.get("buildings") is not None:
        _check_fields(stored["buildings"], {"name": str, "count": int, "sha256": str}, "buildings")
    if stored.get("task") is not None:
        _check_fields(stored["task"], {"name": str, "version": int, "changes": list}, "task")
        _require(all(type(c) is str for c in stored["task"]["changes"]), "changes are not names")
    features = stored.get("features") or {}
    are_lists = isinstance(features, dict) and all(type(f) is list for f in features.values())
    _require(are_lists, "features does not hold a list for each policy")
    for key in ("assumptions", "remarks"):
        said = stored.get(key) or {}
        are_texts = isinstance(said, dict) and all(type(each) is str for each in said.values())
        _require(are_texts, f"{key} does not hold a sentence for each policy")
    notes = stored.get("notes") or []
    _require(type(notes) is list and all(type(n) is str for n in notes), "notes are not sentences")
    _check_own_study(stored)
    seeds, distances_m = stored["seeds"], stored["distances_m"]
    _require(all(type(seed) is int for seed in seeds), "seeds are not all whole numbers")
    _require(0 < len(seeds) == len(set(seeds)), "seeds is empty or repeats a seed")
    _require(all(map(_is_number, distances_m)), "distances_m are not all distances")
    _require(
        len(distances_m) > 0 and distances_m == sorted({*distances_m}), "distances_m must rise"
    )
    _require(_is_number(stored["adoption"], 0, 1), "adoption is not a share")

    runs = {"baseline_runs": stored["baseline_runs"]}
    for index, result in enumerate(stored["results"]):
        _check_fields(result, _RESULT_FIELDS, f"results[{index}]")
        runs[f"results[{index}].runs"] = result["runs"]
    labels = [result["policy"] for result in stored["results"]]
    _require(0 < len(labels) == len(set(labels)), "results is empty or repeats a policy")
    shape = _run_shape(stored)
    for where, by_seed in runs.items():
        _require(len(by_seed) == len(seeds), f"{where} does not hold one run for each seed")
        for index, run in enumerate(by_seed):
            _check_run(run, shape, stored, f"{where}[{index}]", _class_names(stored))


def _check_run(
    run: Any, shape: dict[str, Any], stored: dict[str, Any], where: str, classes: set[str]
) -> None:
    _require(isinstance(run, dict), f"{where} is not an object")
    own = stored.get("metrics") or ()
    apart = [*own, *[CLASSES] * bool(classes)]
    _check_shape({name: value for name, value in run.items() if name not in apart}, shape, where)
    for name in apart:
        _require(name in run, f"{where} lacks {name!r}")
    for name in own:
        own_shape = _shape_of(run[name], len(stored["distances_m"]))
        _check_shape(run[name], own_shape, f"{where}.{name}", -MAX_VALUE)
    if classes:
        has_all = isinstance(run[CLASSES], dict) and run[CLASSES].keys() == classes
        _require(has_all, f"{where} does not hold the classes of the config")
        of_a_class = {key: shape[key] for key in shape if key not in (SCORE, SCORE_BY_DENSITY)}
        for name, of_class in run[CLASSES].items():
            _check_run(of_class, of_a_class, stored, f"{where}.{CLASSES}.{name}", set())


def _class_names(stored: dict[str, Any]) -> set[str]:
    text = stored["config"].get("classes")
    try:
        return set() if text is None else {DEFAULT_CLASS, *json.loads(text).keys()}
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise _DamageError("'classes' in config is not a dict as JSON text") from None


def _check_own_study(stored: dict[str, Any]) -> None:
    if stored["format_version"] >= 3:
        _check_fields(stored, _OF_AN_OWN_STUDY, "the top level")
    for name, kind in _OF_AN_OWN_STUDY.items():
        if name in stored:
            _check_fields(stored, {name: kind}, "the top level")
    for name in ("metrics", "adopters", "reference_advantages"):
        _require(all(type(each) is str for each in stored.get(name) or ()), f"{name} are not text")
    if stored.get("background") is not None:
        _check_fields(stored["background"], {"policy": str, "sha256": str}, "background")


def _run_shape(stored: dict[str, Any]) -> dict[str, Any]:
    """A run with the highest value that each number may have."""
    bins, own = len(stored["distances_m"]), stored.get("metrics") or ()
    has_others = stored["adoption"] < 1 or stored.get("adopters") is not None
    known: dict[str, Any] = {
        **{name: [1] * bins for name in _SHARES_BY_DISTANCE},
        **{name: [MAX_VALUE] * bins for name in _OTHERS_BY_DISTANCE},
        **dict.fromkeys(_SHARES + (_ADOPTION_SHARES if has_others else ()), 1),
        "loss": dict.fromkeys(traits_of(stored["config"]).causes_of_loss, 1),
    }
    first = next(iter(stored["baseline_runs"]), None)
    later = first.items() if isinstance(first, dict) else ()
    return {
        name: _shape_of(value, bins) for name, value in later if name not in (*own, CLASSES)
    } | known


def _shape_of(value: Any, bins: int) -> Any:
    if isinstance(value, dict):
        return dict.fromkeys(value, MAX_VALUE)
    return [MAX_VALUE] * bins if isinstance(value, list) else MAX_VALUE


def _check_shape(value: Any, shape: Any, where: str, lowest: float = 0) -> None:
    if isinstance(shape, dict):
        _require(isinstance(value, dict), f"{where} is not an object")
        for key in sorted(shape.keys() ^ value.keys()):
            raise _DamageError(f"{where} {'lacks' if key in shape else 'has a stray'} {key!r}")
        for key in shape:
            _check_shape(value[key], shape[key], f"{where}.{key}", lowest)
    elif isinstance(shape, list):
        fits = isinstance(value, list) and len(value) == len(shape)
        _require(fits, f"{where} does not hold one value for each distance")
        for item, highest in zip(value, shape, strict=True):
            _check_shape(item, highest, where, lowest)
    elif value is not None and not _is_number(value, lowest, shape):
        raise _DamageError(
            f"{where} holds {value!r:.40}, not a number from {lowest:g} to {shape:g}"
        )


def _check_fields(record: Any, kinds: dict[str, Any], where: str) -> None:
    _require(isinstance(record, dict), f"{where} is not an object")
    for name, kind in kinds.items():
        _require(name in record, f"{where} lacks {name!r}")
        if not isinstance(record[name], kind):
            raise _DamageError(f"{name!r} in {where} is {record[name]!r:.40}")


def _is_number(value: Any, low: float = 0, high: float = MAX_VALUE) -> bool:
    return type(value) in (int, float) and low <= value <= high


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise _DamageError(otherwise)
