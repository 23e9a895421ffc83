"""One seed of several policies, each run by the whole fleet, on one shared channel."""

from collections.abc import Callable, Sequence
from typing import Any

from gym_cv2x.channel.channel import Channel
from gym_cv2x.episode import Episode
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.measure.meter import Meter
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.names import make_policy
from gym_cv2x.policies.rules.top_k import TopK

BASELINE_K = 30


class Run:
    """One policy's measured episode. A share `adoption` of the vehicles runs it.

    The rest run K = 30, or what is standard in the task.
    """

    def __init__(self, channel: Channel, policy: Policy, adoption: float = 1.0) -> None:
        self.episode, adopters = Episode(channel), None
        self.episode.hand_to(policy)
        if adoption < 1:
            task, vehicles = channel.scenario.task, channel.scenario.n_radios
            order = generator(channel.seed, Stream.ADOPTION).permutation(vehicles)
            adopters = order < round(adoption * vehicles)
            standard = make_policy(task.standard) if task else TopK(BASELINE_K)
            self.episode.hand_to(standard, ~adopters)
        self.meter = Meter(self.episode.access, adopters)
        self.episode.observers.append(self.meter)

    def metrics(self) -> dict[str, Any]:
        """The metrics so far, as JSON can hold them."""
        return self.meter.metrics()


def run_seed(
    scenario: Scenario,
    policies: Sequence[Policy],
    seed: int,
    adoption: float = 1.0,
    after_window: Callable[[], object] | None = None,
    kind: type[Run] = Run,
) -> list[dict[str, Any]]:
    """Each policy's metrics. They are the same whichever other policies run beside it."""
    channel = Channel(scenario, seed)
    runs = [kind(channel, policy, adoption) for policy in policies]
    for _ in range(scenario.windows):
        for run in runs:
            run.episode.run_window()
        if after_window is not None:
            after_window()
    return [run.metrics() for run in runs]
