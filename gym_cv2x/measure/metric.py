"""What a built-in metric is: a function of an episode's totals. `metrics.py` has them."""

import dataclasses
from collections.abc import Callable
from typing import Any

from gym_cv2x.access.needs import Declared
from gym_cv2x.config import Config

# The totals that the meter keeps itself. Those of the protocols are in `access/totals.py`.
CHOICES = "choices"  # [MADE, KEPT, REPLACED] of the vehicles that run the policy
ADOPTERS = "adopters"  # their flags; offered only where the others run another policy
CLASSES = "classes"  # the key under which a run has the metrics of each class's packets
SCORE, SCORE_BY_DENSITY = "score", "score_by_density"  # which a run has under a task


@dataclasses.dataclass(frozen=True)
class BuiltInMetric:
    """One entry of each result, wherever its needs are offered.

    Attributes:
        function: Of `totals` and the config, where `totals[need]` reads a total. It gives a number,
            a list of them by `config.distances_m`, or a dict of them. None stands for no data.
        only_if: Of the config, where the metric does not belong to every protocol that could.
    """

    function: Callable[[Declared, Config], Any]
    name: str
    needs: tuple[str, ...]
    only_if: Callable[[Config], bool] | None = None
