"""A sweep's folder: its plan, and one file for each run. docs/sweeps.md gives the format."""

import dataclasses
import hashlib
import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError, MissingFileError
from gym_cv2x.experiments.sweep_plan import (
    MAX_RUNS,
    Contender,
    Outcome,
    Plan,
    RunId,
    Setting,
    shown,
)
from gym_cv2x.files import make_folder, write_atomically

FORMAT = "gym-cv2x sweep"
FORMAT_VERSION = 1
PLAN_FILE = "sweep.json"
RUNS_FOLDER = "runs"
_MOST_VALUES_SHOWN = 6
_log = logging.getLogger("gym_cv2x")


class Store:
    """File names follow from what a run is, so the order of policies and values plays no part."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self.folder, self.plan = folder, plan
        self._setting_digests = [_digest(setting.identity()) for setting in plan.settings]

    @classmethod
    def open(cls, folder: Path) -> "Store":
        folder = folder.expanduser()
        return cls(folder, _read_plan(folder))

    @classmethod
    def begin_or_resume(cls, folder: Path, plan: Plan) -> "Store":
        """Refuses, and changes nothing, if the folder holds another sweep."""
        folder = folder.expanduser()
        make_folder(folder)
        if (folder / PLAN_FILE).exists():
            if changes := list(cls.open(folder)._changes_in(plan)):
                raise InputError(
                    f"{folder} holds another sweep: {'; '.join(changes)}. "
                    "Repeat its command to resume it, or choose another folder."
                )
        elif taken := [name for name in (RUNS_FOLDER, "results.json") if (folder / name).exists()]:
            raise InputError(
                f"{folder} holds {taken[0]} but no {PLAN_FILE}, so it is not a sweep's folder. "
                "Choose another."
            )
        store = cls(folder, plan)
        stored = {"format": FORMAT, "format_version": FORMAT_VERSION, **dataclasses.asdict(plan)}
        store._write(folder / PLAN_FILE, stored | {"sha256": _digest(stored)})
        return store

    def write(self, run: RunId, outcome: Outcome) -> None:
        seal = {"sha256": self._seal(run, outcome)} if "metrics" in outcome else {}
        self._write(self._path(run), outcome | seal)

    def read(self, *, skip_damaged: bool = False) -> dict[RunId, Outcome]:
        outcomes = {}
        for run in self.plan.runs():
            try:
                outcome = self._read_run(run)
            except InputError:
                if not skip_damaged:
                    raise
                _log.warning("%s is damaged, so that run is made again.", self._path(run))
            else:
                if outcome is not None:
                    outcomes[run] = outcome
        return outcomes

    def _read_run(self, run: RunId) -> Outcome | None:
        try:
            stored = json.loads(self._path(run).read_bytes())
            if "metrics" not in stored:  # a failure has no seal, since its policy may be mended
                return {"error": str(stored["error"]), "traceback": str(stored["traceback"])}
            outcome = {"metrics": stored["metrics"]}
            if stored["sha256"] == self._seal(run, outcome):
                return outcome
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise InputError(
            f"{self._path(run)} is damaged, or belongs to another sweep. "
            "Delete it, or resume the sweep to make that run again."
        )

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(content, allow_nan=False) + "\n")
        except OSError as error:
            raise cannot_write(self.folder, error) from None

    def _policy_folder(self, policy: Contender) -> Path:
        readable = re.sub("[^A-Za-z0-9]+", "-", policy.label)[-40:].strip("-") or "policy"
        return self.folder / RUNS_FOLDER / f"{readable}-{_digest(policy.label)[:8]}"

    def _path(self, run: RunId) -> Path:
        name = f"{self._setting_digests[run.setting][:12]}-seed-{run.seed}.json"
        return self._policy_folder(self.plan.policies[run.policy]) / name

    def _seal(self, run: RunId, outcome: Outcome) -> str:
        """Ties the numbers to what they are the result of."""
        policy = self.plan.policies[run.policy]
        made_of = [self._setting_digests[run.setting], policy.label, policy.sha256, run.seed]
        return _digest([*made_of, outcome])

    def _changes_in(self, new: Plan) -> Iterator[str]:
        """What stops `new` from going on with this sweep. More seeds do not."""
        old = self.plan
        if old.package_version != new.package_version:
            yield f"gym-cv2x was {old.package_version} and is now {new.package_version}"
        if set(self._setting_digests) != set(Store(self.folder, new)._setting_digests):
            yield from list(_changed_settings(old, new)) or ["its settings were others"]
        if dropped := sorted(set(old.seeds) - set(new.seeds)):
            yield f"it has seeds that are now left out ({_listed(dropped)})"
        before, now = ([p.label for p in plan.policies if p.listed] for plan in (old, new))
        if set(before) != set(now):
            yield f"its policies were {_listed(before)} and are now {_listed(now)}"
        sha256_now = {policy.label: policy.sha256 for policy in new.policies}
        for index, policy in enumerate(old.policies):
            changed = sha256_now.get(policy.label, policy.sha256) != policy.sha256
            if changed and self._has_finished_run(index):
                yield (
                    f"the code, weights or arguments of {policy.label} have changed "
                    f"(delete {self._policy_folder(policy)} to run that policy anew)"
                )

    def _has_finished_run(self, policy: int) -> bool:
        runs = (run for run in self.plan.runs() if run.policy == policy)
        return any("metrics" in (self._read_run(run) or {}) for run in runs)


def cannot_write(folder: Path, error: OSError) -> OSError:
    return OSError(
        error.errno,
        f"Cannot write in {folder}: {error.strerror}. The runs stored so far are safe, and the "
        "same command resumes the sweep.",
    )


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _changed_settings(old: Plan, new: Plan) -> Iterator[str]:
    before, now = _values_by_name(old), _values_by_name(new)
    for name in before | now:
        was, has_become = before.get(name, {}), now.get(name, {})
        if was.keys() != has_become.keys():
            texts = [_listed(list(values.values())) for values in (was, has_become)]
            yield f"{name} was {texts[0]} and is now {texts[1]}"


def _values_by_name(plan: Plan) -> dict[str, dict[Any, Any]]:
    """For each field, its values and how to show each."""
    found: dict[str, dict[Any, Any]] = {}
    for setting in plan.settings:
        for name, value in setting.identity().items():
            text = f"{setting.scenario} (sha256 {value[:8]})" if name == "trace" else value
            found.setdefault(name, {})[value] = text
    return found


def _listed(values: list[Any]) -> str:
    texts = list(map(shown, values)) or ["none"]
    if len(texts) > _MOST_VALUES_SHOWN:
        return f"{', '.join(texts[:3])} ... {texts[-1]} ({len(texts)} in all)"
    return ", ".join(texts)


def _read_plan(folder: Path) -> Plan:
    path = folder / PLAN_FILE
    if not path.is_file():
        raise MissingFileError(f"{folder} is not a sweep's folder: it has no {PLAN_FILE}.")
    try:
        stored = json.loads(path.read_bytes())
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        version = stored.get("format_version")
        if type(version) is not int or version <= FORMAT_VERSION:
            return _checked_plan(stored)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    raise InputError(
        f"{path} has format version {version}, and this gym-cv2x reads up to version "
        f"{FORMAT_VERSION}. Upgrade gym-cv2x."
    )


def _checked_plan(stored: dict[str, Any]) -> Plan:
    if stored.pop("sha256", None) != _digest(stored):
        raise ValueError("it is not as the sweep wrote it, so undo any edit")
    plan = Plan(
        package_version=stored["package_version"],
        axes=stored["axes"],
        settings=[Setting(**setting) for setting in stored["settings"]],
        policies=[Contender(**policy) for policy in stored["policies"]],
        seeds=[checked_number("a seed", seed, 0, 2**64, whole=True) for seed in stored["seeds"]],
    )
    n_runs = len(plan.settings) * len(plan.policies) * len(plan.seeds)
    checked_number("its number of runs", n_runs, 1, MAX_RUNS)
    return plan
