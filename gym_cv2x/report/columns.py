"""The cells that all tables share: a policy's name, and a metric with its interval."""

from typing import NamedTuple

from gym_cv2x.experiments.results import DIFFERENCE, Group
from gym_cv2x.report.table import estimate

ADVANTAGES = ("may keep", "centralised")


class Column(NamedTuple):
    """A metric and its interval. By default a share, in percent, at the last distance."""

    heading: str
    metric: str
    digits: int = 1
    scale: float = 100
    distance: int = -1

    def cell(self, group: Group) -> str | None:
        if self.metric not in group.rows:
            return None
        row, signed = group.rows[self.metric][self.distance], self.metric.endswith(DIFFERENCE)
        return estimate(row.mean, row.ci95, scale=self.scale, digits=self.digits, signed=signed)


def advantages(may_keep: bool, centralised: bool) -> list[str]:
    return [name for name, has in zip(ADVANTAGES, (may_keep, centralised), strict=True) if has]


def label(policy: str, may_keep: bool, centralised: bool) -> str:
    """A policy's name, and the advantages it had."""
    flags = ", ".join(advantages(may_keep, centralised))
    return f"{policy} ({flags})" if flags else policy


def label_of(group: Group) -> str:
    return label(group.label, group.may_keep, group.centralised)
