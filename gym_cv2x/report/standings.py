"""How the policies of one comparison stand under its task's score."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gym_cv2x.config.classes import DEFAULT_CLASS
from gym_cv2x.config.tasks import AGENT, CEILING, TUNED_RULE
from gym_cv2x.config.tasks.task import TUNED_BLIND_RULE
from gym_cv2x.experiments.results import Group, Results
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.measure.metric import SCORE_BY_DENSITY
from gym_cv2x.report import notes
from gym_cv2x.report.columns import Column, label_of
from gym_cv2x.report.table import Cell, Table, estimate

MARK = "†"
SUMMARY_HEADER = (
    *("task", "score", "standard", "tuned standard", "best rule", "agent", "central"),
    *("agent vs best rule", "learning is", "way to central (%)"),
)
_GAP = Column("99.9% gap (s)", "gap_p999_s", 2, 1)
_AIRTIME = Column("airtime (%)", "airtime_share", 2)

_Values = Sequence[float | None]  # by seed


class _Field(NamedTuple):
    """Policies that play by the same rules, and those that they are measured against."""

    groups: list[Group]
    breaks_rules: bool


class Standings:
    """The tables of a comparison under a task that this release knows."""

    def __init__(self, results: Results) -> None:
        (self._setting,) = results.plan.settings
        task = notes.known_task(self._setting)
        assert task is not None
        self.task, self._score = task, task.score
        self._groups = {group.name: group for group in results.groups}
        self._standard = self._groups.get(task.standard)
        may_keep = self._setting.config.get("allow_keep")
        keepers = [group for group in results.groups if group.may_keep and not may_keep]
        lawful = [group for group in results.groups if may_keep or not group.may_keep]
        self._fields = [_Field(lawful, False), _Field(keepers, True)]

    def scores(self, group: Group) -> _Values:
        return [self._score.of(run) for run in group.runs]

    def margins(self, group: Group, rival: Group) -> _Values:
        """Paired differences: in percentage points, or for a cost in per cent of the rival's."""
        if self._score.is_cost:
            return self._paired(lambda ours, theirs: 100 * (ours / theirs - 1), group, rival)
        return self._paired(lambda ours, theirs: 100 * (ours - theirs), group, rival)

    def broken_bounds(self, group: Group) -> list[str]:
        """A sentence for each bound of the task that it does not keep."""
        task, broken, tuned = self.task, [], self._groups.get(self.task.tuned_standard)
        if task.longest_gap and self._standard:
            gap_s, usual_s = (each.rows[_GAP.metric][-1].mean for each in (group, self._standard))
            if gap_s and usual_s and gap_s > task.longest_gap * usual_s:
                broken.append(
                    f"Its 99.9% gap is over {task.longest_gap:g} times that of {task.standard}."
                )
        if task.others_may_lose and tuned and DEFAULT_CLASS in group.classes:
            prr, usual = (
                each.classes[DEFAULT_CLASS].rows["prr_service"][-1].mean for each in (group, tuned)
            )
            if prr is not None and usual is not None and prr < usual - task.others_may_lose:
                lost_pp = 100 * task.others_may_lose
                broken.append(
                    f"The others' PRR is over {lost_pp:g} pp lower than with {tuned.name}."
                )
        return broken

    def tables(self) -> list[Table]:
        """Policies that keep where the task forbids it get a table of their own."""
        return [self._table(field) for field in self._fields if field.groups]

    def summary_rows(self) -> list[list[Cell]]:
        """The agent against the best rule, in the columns of `SUMMARY_HEADER`."""
        rows: list[list[Cell]] = []
        for field in self._fields:
            by_name = {group.name: group for group in field.groups}
            rule = self._best([by_name[name] for name in self.task.rules if name in by_name])
            agent = by_name.get(AGENT) or self._best(
                [by_name[name] for name in self.task.agents if name in by_name]
            )
            if rule is None or agent is None:
                continue
            tuned, central = by_name.get(self.task.tuned_standard), by_name.get(CEILING)
            margins = self.margins(agent, rule)
            rows.append(
                [
                    self.task.name + ", keeping" * field.breaks_rules,
                    self._score.heading,
                    *(self._score_cell(g) for g in (self._standard, tuned, rule, agent, central)),
                    f"{self._cell(margins, signed=True)}{self._margin_unit}",
                    self._verdict(margins),
                    self._way_cell(agent) if central else None,
                ]
            )
        return rows

    def _table(self, field: _Field) -> Table:
        present = [group.name for group in field.groups]
        names = (self.task.tuned_standard, TUNED_BLIND_RULE, TUNED_RULE)
        rivals = [self._groups[name] for name in names if name in present]
        rivals = rivals or [
            self._groups[name] for name in self.task.plain_rules[-1:] if name in present
        ]
        first, reach = field.groups[0], f"{self._setting.distances_m[-1]:g} m"
        cells: dict[str, Callable[[Group], Cell]] = {"kind": self._kind}
        for density in first.shapes.get(SCORE_BY_DENSITY, ()):
            metric = f"{SCORE_BY_DENSITY}_{density}"
            cells[density] = Column("", metric, self._score.digits, self._score.scale).cell
        if not self.task.densities:
            near = f"{self._setting.distances_m[0]:g} m"
            cells[near] = Column("", "prr_service", distance=0).cell
        cells[f"{reach}: score"] = self._score_cell
        cells |= {f"vs {rival.name}": self._against(rival) for rival in rivals}
        if self._standard and CEILING in present:
            cells["way to central (%)"] = self._way_cell
        if self._score.vehicle_class and DEFAULT_CLASS in first.classes:
            cells["others' PRR (%)"] = lambda g: Column("", "prr_service").cell(
                g.classes[DEFAULT_CLASS]
            )
        for column in (_GAP, _AIRTIME):
            if column.metric in first.shapes:
                cells[column.heading] = self._of_scored_class(column)
        rows = [
            [label_of(group), *(cell(group) for cell in cells.values())] for group in field.groups
        ]
        unit = self._margin_unit.strip()
        title = f"Score: {self._score.heading}" + f", and paired differences ({unit})" * bool(
            rivals
        )
        title = "Outside the task's rules, since they keep. " * field.breaks_rules + title
        broken = dict.fromkeys(each for group in field.groups for each in self.broken_bounds(group))
        said = [f"{MARK} {sentence} The task does not allow that." for sentence in broken]
        return Table(["policy", *cells], rows, title, said, 2)

    def _kind(self, group: Group) -> str:
        if group.name in self.task.rules:
            return "rule"
        if group.name in (*self.task.agents, *self.task.earlier_agents):
            return "learned"
        return "ceiling" if group.name == CEILING else "other"

    def _against(self, rival: Group) -> Callable[[Group], Cell]:
        return lambda g: None if g is rival else self._cell(self.margins(g, rival), signed=True)

    def _of_scored_class(self, column: Column) -> Callable[[Group], Cell]:
        return lambda group: column.cell(group.classes.get(self._score.vehicle_class or "", group))

    def _score_cell(self, group: Group | None) -> str | None:
        if group is None:
            return None
        return self._cell(self.scores(group), self._score.scale) + f" {MARK}" * bool(
            self.broken_bounds(group)
        )

    def _way_cell(self, group: Group) -> str | None:
        """How much of the way from the standard to `central` it goes."""
        if self._standard is None:
            return None
        shares = self._paired(
            lambda ours, start, end: (ours - start) / (end - start),
            group,
            self._standard,
            self._groups[CEILING],
        )
        return estimate(mean(shares), half_width(shares), scale=100, digits=0)

    def _cell(self, values: _Values, scale: float = 1, signed: bool = False) -> str:
        digits = self._score.digits
        return estimate(mean(values), half_width(values), scale=scale, digits=digits, signed=signed)

    @property
    def _margin_unit(self) -> str:
        return "%" if self._score.is_cost else " pp"

    def _verdict(self, margins: _Values) -> str | None:
        """ "level" while the interval holds 0."""
        lead, spread = mean(margins), half_width(margins)
        if lead is None or spread is None:
            return None
        return (
            "level"
            if abs(lead) <= spread
            else "ahead"
            if (lead < 0) == self._score.is_cost
            else "behind"
        )

    def _best(self, groups: list[Group]) -> Group | None:
        sign = -1 if self._score.is_cost else 1
        return max(groups, key=lambda group: sign * (mean(self.scores(group)) or 0), default=None)

    def _paired(self, function: Callable[..., float], *groups: Group) -> _Values:
        """Of the scores on each seed. None where one is missing, or it would divide by 0."""
        found: list[float | None] = []
        for scores in zip(*map(self.scores, groups), strict=True):
            try:
                found.append(None if None in scores else function(*scores))
            except ZeroDivisionError:
                found.append(None)
        return found
