"""The PRR by which training is followed."""

import dataclasses
from typing import Any, NamedTuple

from gym_cv2x.errors import InputError
from gym_cv2x.experiments.run import Adoption, RunOptions, run_seed
from gym_cv2x.measure.metric import CLASSES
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
        config = judge.scenario.config
        classes = dict(config.vehicle_classes)  # the learner takes the place of its class's policy
        classes[judge.learner_class] = dataclasses.replace(
            classes[judge.learner_class], policy=None
        )
        return judge._replace(
            scenario=dataclasses.replace(judge.scenario, config=config.replace(classes=classes))
        )

    def prr(self, policy: Policy, seed: int) -> float | None:
        options = RunOptions(Adoption(1.0, self.learner_class, self.background_policy))
        (metrics,) = run_seed(self.scenario, [policy], seed, options)
        of_learners = (
            metrics if self.learner_class is None else metrics[CLASSES][self.learner_class]
        )
        prr: float | None = of_learners["prr_service"][-1]
        return prr
