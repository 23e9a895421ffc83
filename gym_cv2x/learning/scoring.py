"""The PRR, or the task's score, by which training is followed."""

import dataclasses
from typing import Any, NamedTuple

from gym_cv2x.config.tasks.task import PRR, Score
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.run import Adoption, RunOptions, run_seed
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.policies.base import Policy


class Judge(NamedTuple):
    """It scores the whole fleet or, if only one class learns, that class among the others."""

    scenario: Scenario
    learner_class: str | None
    background_policy: Policy

    @classmethod
    def of(cls, env: Any) -> "Judge":
        """From any of our envs, or a vector of them."""
        is_vector = hasattr(env, "get_attr")
        try:
            judge = cls(
                *(
                    env.get_attr(n, [0])[0] if is_vector else getattr(env.unwrapped, n)
                    for n in cls._fields
                )
            )
        except AttributeError:
            raise InputError(
                f"Training cannot read the traffic of {env!r}. Give an env from gym.make."
            ) from None
        if judge.learner_class is None:
            return judge
        return judge._replace(scenario=_without_policy_of(judge.learner_class, judge.scenario))

    @property
    def score(self) -> Score:
        task = self.scenario.task
        return task.score if task else PRR

    def measured(self, policy: Policy, seed: int) -> tuple[float | None, float | None]:
        """The learners' PRR, and `score`."""
        options = RunOptions(Adoption(1.0, self.learner_class, self.background_policy))
        (metrics,) = run_seed(self.scenario, [policy], seed, options)
        prr = PRR._replace(vehicle_class=self.learner_class).of(metrics)
        return prr, prr if self.score == PRR else self.score.of(metrics)


def _without_policy_of(learner_class: str, scenario: Scenario) -> Scenario:
    """The learner takes the place of its class's policy."""
    classes = dict(scenario.config.vehicle_classes)
    classes[learner_class] = dataclasses.replace(classes[learner_class], policy=None)
    return dataclasses.replace(
        scenario,
        config=scenario.config.replace(classes=classes),
        densities=tuple(_without_policy_of(learner_class, each) for each in scenario.densities),
    )
