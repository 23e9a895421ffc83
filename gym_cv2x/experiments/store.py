"""An experiment's folder: its plan, and one file for each run. docs/formats.md has the keys."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from gym_cv2x import formats
from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError, MissingFileError, WriteError
from gym_cv2x.experiments.comparison_format import JSON_NAME
from gym_cv2x.experiments.plan import (
    DEFAULT_REFERENCE,
    MAX_RUNS,
    Contender,
    Plan,
    RunId,
    RunOutcome,
    RunSetting,
    shown,
)
from gym_cv2x.files import make_folder, write_atomically

# A sweep of these releases may go on, since its runs are checked by making them again.
REPLAYED_VERSIONS = ("1.0.0", "1.1.0")
PLAN_FILE = "sweep.json"
RUNS_FOLDER = "runs"
LOGS_FOLDER = "packet_log"
RUNS_ARE_SAFE = "The runs stored so far are safe, and the same command resumes."
_MOST_VALUES_SHOWN = 6
_log = logging.getLogger("gym_cv2x")


class Store:
    """File names follow from what a run is, so the order of policies and values plays no part.

    Attributes:
        finished: The runs that need not be made again, once they are `confirm`ed.
        unproven: The policies of these runs whose stored state is not known, to compare with.
        begun_by: The version of gym-cv2x that made these runs.
    """

    def __init__(self, folder: Path, plan: Plan) -> None:
        self.folder, self.plan = folder, plan
        self.finished: dict[RunId, RunOutcome] = {}
        self.unproven: set[int] = set()
        self.begun_by = plan.package_version
        self._setting_digests = [_digest(setting.identity()) for setting in plan.settings]

    @classmethod
    def open(cls, folder: Path) -> Self:
        return cls(folder, _read_plan(folder))

    @classmethod
    def resuming(cls, folder: Path, plan: Plan) -> Self:
        """For `plan`, with what the folder has of it. Refuses one that holds another sweep."""
        make_folder(folder)
        if not (folder / PLAN_FILE).exists():
            if taken := [name for name in (RUNS_FOLDER, JSON_NAME) if (folder / name).exists()]:
                raise InputError(
                    f"{folder} holds {taken[0]} but no {PLAN_FILE}, so it is not a sweep's folder. "
                    "Choose another."
                )
            return cls(folder, plan)
        old = cls.open(folder)
        stored = {policy.label: policy for policy in old.policies_with_runs()}
        changes = list(_changes(old.plan, plan))
        changes += _changed_metrics(old.plan, plan) if stored else []  # else they may be mended
        if changes:
            advice = "Repeat its command to resume it, or choose another folder."
            raise _another_sweep(folder, "; ".join(changes), advice)
        policies, unproven = list(plan.policies), set()
        is_earlier = old.plan.package_version != plan.package_version
        for index, policy in enumerate(plan.policies):
            if was := stored.get(policy.label):
                if is_earlier:  # its digests say nothing about today's code
                    was = dataclasses.replace(was, sha256="", sealed_as=was.sealed_as or was.sha256)
                if not (was.sha256 and policy.sha256):
                    unproven.add(index)
                elif was.sha256 != policy.sha256:
                    what = f"the code, state, weights or arguments of {was.label} have changed"
                    raise _changed(folder, policy, what)
                policies[index] = dataclasses.replace(
                    policy,
                    sha256=policy.sha256 or was.sha256,
                    sealed_as=was.sealed_as,
                )
        store = cls(folder, dataclasses.replace(plan, policies=policies))
        outcomes = store.read(skip_damaged=True).items()
        store.finished = {run: outcome for run, outcome in outcomes if "metrics" in outcome}
        store.unproven = unproven
        store.begun_by = old.plan.package_version
        return store

    def confirm(self, run: RunId, outcome: RunOutcome) -> None:
        """Refuse to go on unless a finished run, made again, has this outcome."""
        stored, now = self.finished[run]["metrics"], outcome.get("metrics", {})
        if stored != {name: now.get(name, ...) for name in stored}:  # it may predate some metric
            found = f"fails ({outcome['error']})" if "error" in outcome else "gives other numbers"
            evidence = f"{self.plan.describe(run)} now {found}, so the policy has changed"
            if self.plan.metrics or self.plan.settings[run.setting].background:
                evidence += ", or the background, or a metric"
            if self.begun_by != self.plan.package_version:
                evidence += f", or its result has been corrected since gym-cv2x {self.begun_by}"
            raise _changed(self.folder, self.plan.policies[run.policy], evidence)

    def begin(self) -> None:
        """Write the plan. Until then the folder is as it was."""
        plan = dataclasses.asdict(self.plan)
        stored = {**formats.SWEEP.header(), **plan}
        self._write(self.folder / PLAN_FILE, stored | {"sha256": _digest(stored)})

    def merge(self, outcomes: Mapping[RunId, RunOutcome]) -> dict[RunId, RunOutcome]:
        """Add runs that were made elsewhere, and return all that the folder then holds."""
        ours = {run for run, outcome in outcomes.items() if "metrics" in outcome}
        for run in ours & self.finished.keys():
            self.confirm(run, outcomes[run])
        compared = {run.policy for run in ours & self.finished.keys()}
        for policy in (self.unproven & {run.policy for run in ours}) - compared:
            label = self.plan.policies[policy].label
            raise _changed(
                self.folder, self.plan.policies[policy], f"no run shows {label} to be the same"
            )
        self.begin()
        for run in outcomes.keys() - self.finished.keys():
            self.write(run, outcomes[run])
        return {**outcomes, **self.finished}

    def write(self, run: RunId, outcome: RunOutcome) -> None:
        seal = {"sha256": self._seal(run, outcome)} if "metrics" in outcome else {}
        self._write(self._path(run), outcome | seal)

    def read(self, *, skip_damaged: bool = False) -> dict[RunId, RunOutcome]:
        outcomes = {}
        for run in self.plan.runs():
            try:
                if outcome := self._read_run(run):
                    outcomes[run] = outcome
            except InputError:
                if not skip_damaged:
                    raise
                _log.warning("%s is damaged, so that run is made again.", self._path(run))
        return outcomes

    def policies_with_runs(self) -> list[Contender]:
        """Those of which some run has finished."""
        found = set()
        for run in self.plan.runs():
            with contextlib.suppress(InputError):  # a damaged one is made again
                if run.policy not in found and "metrics" in (self._read_run(run) or ()):
                    found.add(run.policy)
        return [self.plan.policies[index] for index in found]

    def log_folder(self, run: RunId) -> Path:
        policy = _policy_folder(self.folder, self.plan.policies[run.policy]).name
        name = f"seed-{run.seed}" if len(self.plan.settings) == 1 else self._path(run).stem
        return self.folder / LOGS_FOLDER / policy / name

    def _read_run(self, run: RunId) -> RunOutcome | None:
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
            failure = WriteError(error, path)
            failure.advice = RUNS_ARE_SAFE
            raise failure from None

    def _path(self, run: RunId) -> Path:
        name = f"{self._setting_digests[run.setting][:12]}-seed-{run.seed}.json"
        return _policy_folder(self.folder, self.plan.policies[run.policy]) / name

    def _seal(self, run: RunId, outcome: RunOutcome) -> str:
        """Ties the numbers to what they are the result of."""
        policy = self.plan.policies[run.policy]
        setting, state = self._setting_digests[run.setting], policy.sealed_as or policy.sha256
        return _digest([setting, policy.label, state, run.seed, outcome])


class Scratch(Store):
    """The runs of a comparison or reproduction until it is saved. It is never a reason to fail."""

    _can_write = True

    @classmethod
    def inside(cls, out: Path, plan: Plan) -> Self:
        """Named after the whole plan, so that no other experiment's runs are met or removed."""
        folder = out / f".unfinished-{_digest(dataclasses.asdict(plan))[:12]}"
        try:
            return cls.resuming(folder, plan)
        except InputError:
            shutil.rmtree(folder, ignore_errors=True)
            return cls(folder, plan)

    def confirm(self, run: RunId, outcome: RunOutcome) -> None:
        if outcome != self.finished[run]:
            shutil.rmtree(_policy_folder(self.folder, self.plan.policies[run.policy]))
            self.finished = {r: o for r, o in self.finished.items() if r.policy != run.policy}
            if (
                self.plan.metrics or self.plan.settings[run.setting].background
            ):  # all runs share them
                shutil.rmtree(self.folder / RUNS_FOLDER)
                self.finished = {}

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        try:
            if self._can_write:
                super()._write(path, content)
        except WriteError as error:
            self._can_write = False
            _log.warning("Cannot write in %s: %s.", self.folder.parent, error.strerror)


def labels_stored_in(folder: Path) -> tuple[str, ...]:
    """The policies that the sweep in a folder was asked to run; none if there is no sweep."""
    policies = _read_plan(folder).policies if (folder / PLAN_FILE).is_file() else []
    return tuple(policy.label for policy in policies if policy.listed)


def _policy_folder(folder: Path, policy: Contender) -> Path:
    readable = re.sub("[^A-Za-z0-9]+", "-", policy.label)[-40:].strip("-") or "policy"
    return folder / RUNS_FOLDER / f"{readable}-{_digest(policy.label)[:8]}"


def _changed(folder: Path, policy: Contender, evidence: str) -> InputError:
    runs = _policy_folder(folder, policy)
    advice = f"Choose another folder, or delete {runs} to run that policy anew."
    return _another_sweep(folder, evidence, advice)


def _another_sweep(folder: Path, changes: str, advice: str) -> InputError:
    return InputError(f"{folder} holds another sweep: {changes}. {advice}")


def _changes(old: Plan, new: Plan) -> Iterator[str]:
    """What stops `new` from going on with `old`. More seeds do not."""
    if old.package_version not in (new.package_version, *REPLAYED_VERSIONS):
        yield f"gym-cv2x was {old.package_version} and is now {new.package_version}"
    was, are = ({_digest(each.identity()) for each in plan.settings} for plan in (old, new))
    if was != are:
        yield from list(_changed_settings(old, new)) or ["its settings were others"]
    if dropped := sorted(set(old.seeds) - set(new.seeds)):
        yield f"it has seeds that are now left out ({_listed(dropped)})"
    before, now = ([p.label for p in plan.policies if p.listed] for plan in (old, new))
    if set(before) != set(now):
        yield f"its policies were {_listed(before)} and are now {_listed(now)}"


def _changed_metrics(old: Plan, new: Plan) -> Iterator[str]:
    if old.metrics.keys() != new.metrics.keys():
        yield f"its metrics were {_listed([*old.metrics])} and are now {_listed([*new.metrics])}"
    elif changed := [name for name in old.metrics if old.metrics[name] != new.metrics[name]]:
        yield f"the code or state of the metric {_listed(changed)} has changed"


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
            text = f"sha256 {value[:8]}" if name == "buildings" else text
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
        if not formats.SWEEP.is_named_by(stored):
            raise ValueError(f"its format is not {formats.SWEEP.name!r}")
        formats.SWEEP.version_of(stored, path)
        return _checked_plan(stored)
    except formats.VersionError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None


def _checked_plan(stored: dict[str, Any]) -> Plan:
    if stored.pop("sha256", None) != _digest(stored):
        raise ValueError("it is not as the sweep wrote it, so undo any edit")
    if stored["format_version"] == 1:  # its digests left out parts of a policy's state
        for policy in stored["policies"]:
            policy |= {"sha256": "", "sealed_as": policy["sha256"]}
    plan = Plan(
        package_version=stored["package_version"],
        axes=stored["axes"],
        settings=[RunSetting(**setting) for setting in stored["settings"]],
        policies=[Contender(**policy) for policy in stored["policies"]],
        seeds=[checked_number("a seed", seed, 0, 2**64, whole=True) for seed in stored["seeds"]],
        left_out=stored.get("left_out", []),
        metrics=stored.get("metrics", {}),
        reference=stored.get("reference", DEFAULT_REFERENCE),
    )
    n_runs = len(plan.settings) * len(plan.policies) * len(plan.seeds)
    checked_number("its number of runs", n_runs, 1, MAX_RUNS)
    return plan
