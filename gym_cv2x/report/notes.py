"""What was run, and what a reader of its tables must know."""

import collections
import dataclasses
import json
from collections.abc import Iterator

from gym_cv2x.config import Config
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.tasks import TASKS, Task, no_longer
from gym_cv2x.experiments.plan import UNLISTED, Plan, RunId, RunSetting, assignments, reference_name
from gym_cv2x.experiments.results import Results
from gym_cv2x.measure.metric import SCORE_BY_DENSITY

MAX_DISTANCE_COLUMNS = 6
MAX_LISTED_SEEDS = 8
MOST_FAILURES_SHOWN = 5
MOST_ERROR_CHARACTERS = 300


def comparison_heading(plan: Plan) -> str:
    (setting,) = plan.settings
    config, sha256 = setting.config, setting.trace_sha256
    name = setting.scenario
    source = f"Trace {name} (SHA-256 {sha256[:12]})" if sha256 else f"Scenario {name}"
    said = (
        "duration_s",
        "warmup_s",
        "sub_bands",
        "protocol",
        "classes",
        *(["wrap_around"] if sha256 else []),
    )
    said += ("sinr_threshold_db",) * (config.get("decoding") == "bler")
    defaults = dataclasses.asdict(Config())
    changed = ", ".join(
        f"{name}={value:.12g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in sorted(config.items())
        if name not in said and value != defaults.get(name)
    )
    access = traits_of(config).title or f"F = {config['sub_bands']}"
    return (
        f"{task_heading(plan)}{source}{_among(setting)}, {access}; "
        f"{config['duration_s']:g} s after {config['warmup_s']:g} s of warm-up; "
        f"{_seeds(plan.seeds)}{changed and f'; {changed}'}."
    )


def sweep_heading(plan: Plan) -> str:
    """What all runs share, where it is not the default."""
    defaults = dataclasses.asdict(Config()) | {"adoption": 1.0}
    first = plan.settings[0]
    common = {
        name: first.value(name)
        for name in ["scenario", "adoption", *first.config]
        if first.value(name) != defaults.get(name)
        and name != "classes"  # which a note describes
        and all(setting.value(name) == first.value(name) for setting in plan.settings)
    }
    traces = {s.scenario: s.trace_sha256[:12] for s in plan.settings if s.trace_sha256}
    digests = [f"{name} has SHA-256 {sha256}" for name, sha256 in traces.items()]
    digests += dict.fromkeys(f"{s.scenario}{_among(s)}" for s in plan.settings if s.buildings)
    digests += [f"{_who_adopts(first)} adopt"] if first.adopters else []
    digests += [f"the others run {first.background['policy']}"] if first.background else []
    said = filter(None, [assignments(common), _seeds(plan.seeds), *digests])
    return f"{task_heading(plan)}Sweep: {'; '.join(said)}."


def notes(results: Results) -> list[str]:
    plan, groups = results.plan, results.groups
    said = [
        "Means over the seeds, each ± the half-width of its 95% interval (Student's t)."
        if len(plan.seeds) > 1
        else "One seed gives no interval."
    ]
    if known_task(plan.settings[0]):
        said += on_task(results)
    elif any(group.may_keep for group in groups):
        said.append("May keep: allowed to stay on its subchannel, which the paper forbids.")
    if any(group.centralised for group in groups):
        said.append("Centralised: reads more than a vehicle could measure.")
    readers = [policy.label for policy in plan.policies if "released" in policy.features]
    # The sidelink has no such feature: there every control message says what it reserves.
    if readers and not all(traits_of(each.config).has_packet_traffic for each in plan.settings):
        said.append(
            f"Hears which reservations are ending, as K = 30 does not: {', '.join(readers)}."
        )
    said += [f"{policy.label}: {policy.assumed}" for policy in plan.policies if policy.assumed]
    said += [f"{policy.label}: {policy.remark}" for policy in plan.policies if policy.remark]
    said += _on_classes(plan)
    said += dict.fromkeys(note for setting in plan.settings for note in setting.notes or ())
    replaced: dict[str, float] = collections.defaultdict(float)
    for group in groups:
        replaced[group.label] = max(
            replaced[group.label], group.rows["replaced_share"][0].mean or 0
        )
    said += [
        f"{'Up to ' * (len(plan.settings) > 1)}{100 * share:.3g}% of the choices of {label} were "
        "forbidden, and were replaced by random allowed ones."
        for label, share in replaced.items()
        if share
    ]
    if any(None in group.rows["prr_service"][0].values for group in groups):
        said.append(
            "Some seeds had no two vehicles within some distance, and are left out there. "
            "A dash: no seed had."
        )
    return said + list(_unfinished(results))


def _on_classes(plan: Plan) -> Iterator[str]:
    texts = {setting.config.get("classes") for setting in plan.settings}
    for name, fields in json.loads(texts.pop() or "{}").items() if len(texts) == 1 else ():
        parts = [
            f"{key}={value!s:.60}"
            for key, value in (fields if type(fields) is dict else {}).items()
        ]
        yield f"The class {name} has {', '.join(parts)}."


def _who_adopts(setting: RunSetting) -> str:
    if isinstance(setting.adopters, str):
        return f"The vehicles of the class {setting.adopters}"
    some = f"{len(setting.adopters):,}" if setting.adopters else f"{100 * setting.adoption:g}%"
    return f"{some} of the vehicles"


def on_one_setting(setting: RunSetting) -> list[str]:
    said, task = [], known_task(setting)
    if setting.has_others:
        others = reference_name(task.standard if task else traits_of(setting.config).usual_policy)
        others = setting.background["policy"] if setting.background else others
        said.append(
            f"{_who_adopts(setting)}, the adopters, run the policy, and "
            f"the others run {others}. Columns not named for either cover the whole fleet."
        )
    if len(setting.distances_m) > MAX_DISTANCE_COLUMNS:
        said.append(f"The JSON and CSV hold all {len(setting.distances_m)} distances.")
    return said


def on_task(results: Results) -> list[str]:
    task = known_task(results.plan.settings[0])
    labels = [policy.label.removesuffix(UNLISTED) for policy in results.plan.policies]
    assert task is not None
    said = [
        f"{label} is {rule}."
        for label, rule in task.aliases.items()
        if label in labels and label != rule
    ]
    if task.densities and any(SCORE_BY_DENSITY in group.shapes for group in results.groups):
        (name,) = task.densities[0]
        values = ", ".join(f"{each[name]:g}" for each in task.densities)
        said.append(
            f"Every value is a mean over three densities, from low to high: {name} = {values}."
        )
    if any(group.may_keep for group in results.groups):
        rule = "allows" if task.fields.get("allow_keep") else "does not allow"
        said.append(f"May keep: it can stay on its resource, which the task {rule}.")
    return said


def known_task(setting: RunSetting) -> Task | None:
    """None also for a stored task that this release does not have."""
    return TASKS.get(setting.task["name"]) if setting.task else None


def task_heading(plan: Plan) -> str:
    """A sentence and a space; or nothing, without a task."""
    tasks = [setting.task for setting in plan.settings if setting.task]
    if not tasks:
        return ""
    name, known = tasks[0]["name"], known_task(plan.settings[0])
    changes = sorted({change for task in tasks for change in task["changes"]})
    learners = known and known.learner_class
    changes += ["adoption"] * any(
        each.adopters != learners if learners else each.has_others for each in plan.settings
    )
    changes += ["seeds"] * bool(known and sorted(plan.seeds) != list(known.seeds))
    return f"{no_longer(name, changes)} " if changes else f"Task {name}, v{tasks[0]['version']}. "


def _among(setting: RunSetting) -> str:
    if not (found := setting.buildings):
        return ""
    count = f"{found['count']:,} building{'s' * (found['count'] != 1)}"
    return f" among {count} of {found['name']} (SHA-256 {found['sha256'][:12]})"


def _seeds(seeds: list[int]) -> str:
    if len(seeds) == 1:
        return f"seed {seeds[0]}"
    if seeds == list(range(seeds[0], seeds[0] + len(seeds))):
        return f"{len(seeds)} seeds ({seeds[0]} to {seeds[-1]})"
    more = ", …" if len(seeds) > MAX_LISTED_SEEDS else ""
    return f"{len(seeds)} seeds ({', '.join(map(str, seeds[:MAX_LISTED_SEEDS]))}{more})"


def _unfinished(results: Results) -> Iterator[str]:
    plan, outcomes = results.plan, results.outcomes
    runs = list(plan.runs())
    if len(outcomes) < len(runs):
        yield f"{len(runs) - len(outcomes):,} of {len(runs):,} runs are still to do."
    alike: dict[tuple[int, str], list[RunId]] = collections.defaultdict(list)
    for run in runs:
        if "error" in outcomes.get(run, ()):
            alike[run.policy, outcomes[run]["error"]].append(run)
    if alike:
        yield f"{sum(map(len, alike.values())):,} of {len(runs):,} runs failed, and are left out:"
    for (_, error), (first, *others) in list(alike.items())[:MOST_FAILURES_SHOWN]:
        more = f" and {len(others):,} more" if others else ""
        yield f"{plan.describe(first)}{more}: {error[:MOST_ERROR_CHARACTERS]}"
    if len(alike) > MOST_FAILURES_SHOWN:
        yield "The others are listed in Sweep.failures."
