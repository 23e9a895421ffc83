"""What a user adds to the work of a plan: adopters, a background, metrics and packet logs."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gym_cv2x.errors import InputError
from gym_cv2x.experiments.planning import Point, Work, checked_digest
from gym_cv2x.measure.log.cut import checked_cut
from gym_cv2x.measure.own_metrics import checked_metrics
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.state import State
from gym_cv2x.policies.names import label_of, make_policy


def with_others(
    points: Sequence[Point], adopters: Any, background: Any, seeds: list[int]
) -> tuple[list[Point], Policy | None]:
    """The points, once they say who adopts and what the others run; and that policy."""
    adopters = list(adopters) if isinstance(adopters, Iterator) else adopters  # each point reads it
    points = [_with_adopters(point, adopters) for point in points]
    if background is None:
        return points, None
    if not any(point.setting.has_others for point in points):
        raise InputError(
            "background is what the other vehicles run, and here all run the policy. Give an "
            "adoption below 1, or adopters."
        )
    policy = make_policy(background, points[0].scenario.task)
    label = label_of(background, policy)
    named = {"policy": label, "sha256": checked_digest(label, policy, points, seeds)}
    return [_changed(point, background=named) for point in points], policy


def with_measures(work: Work, metrics: Any, log: Any, out: Any) -> Work:
    """The work, with the user's own metrics, and with the cut of each setting's log."""
    own = checked_metrics(metrics, work.plan.axes)
    digests = {name: State(metric).sha256 for name, metric in own.items()}
    work = dataclasses.replace(
        work, plan=dataclasses.replace(work.plan, metrics=digests), metrics=own
    )
    if log is False or log is None:
        return work
    if not (log is True or isinstance(log, Mapping)):
        raise InputError(
            f"log must be true, or a dict of senders, within_m and time_s, not {log!r:.60}."
        )
    if out is None:
        raise InputError("The packet log is written beside the results, so it needs out= or --out.")
    for scenario in work.scenarios:
        scenario.refuse_several_densities("A packet log")
    cuts = [checked_cut({} if log is True else log, scenario) for scenario in work.scenarios]
    return dataclasses.replace(work, cuts=cuts)


def _with_adopters(point: Point, adopters: Any) -> Point:
    task = point.scenario.task
    if adopters is None and task and point.setting.adoption == 1:
        adopters = (
            task.learner_class
            if task.learner_class in point.scenario.config.vehicle_classes
            else None
        )
    if adopters is None:
        return point
    if point.setting.adoption < 1:
        raise InputError("Give an adoption or adopters, not both.")
    classes = point.scenario.config.vehicle_classes
    if isinstance(adopters, list) and len(adopters) == 1 and adopters[0] in list(classes):
        adopters = adopters[0]  # as the command gives it
    if isinstance(adopters, str) and adopters in classes:
        if classes[adopters].policy is not None or not classes[adopters].sends:
            raise InputError(
                f"The class {adopters!r} cannot adopt: it has its own policy, or no packets."
            )
        return _changed(point, adopters=adopters)
    ids = point.scenario.checked_ids("adopters", adopters)
    return _changed(point, adopters=ids, adoption=len(ids) / len(point.scenario.all_ids()))


def _changed(point: Point, **changes: Any) -> Point:
    return point._replace(setting=dataclasses.replace(point.setting, **changes))
