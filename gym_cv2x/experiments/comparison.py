"""The result of `compare`: every seed's metrics, and their means and intervals."""

import dataclasses
import functools
import json
import os
from pathlib import Path
from typing import Any

from gym_cv2x.errors import unknown_name
from gym_cv2x.experiments.statistics import across, difference, half_width, mean
from gym_cv2x.files import make_folder, write_atomically

FORMAT = "gym-cv2x comparison"
FORMAT_VERSION = 1
PAIRED_METRICS = ("prr_service", "prr_adopters", "prr_others")


@dataclasses.dataclass(frozen=True)
class Entry:
    """One policy, and its metrics for each seed."""

    policy: str
    allow_keep: bool
    centralised: bool
    runs: list[dict[str, Any]]


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """Print it for a table. `comparison["greedy"]` is that policy's entry in `results`."""

    scenario: str
    trace_sha256: str | None
    config: dict[str, Any]
    distances_m: list[float]
    seeds: list[int]
    adoption: float
    package_version: str
    entries: list[Entry]
    baseline_runs: list[dict[str, Any]]  # K = 30 on the same seeds

    @functools.cached_property
    def results(self) -> list[dict[str, Any]]:
        """For each policy, each metric's mean over the seeds.

        `NAME_ci95` is the half-width of its 95% interval, and `NAME_difference` is the paired
        difference to K = 30.
        """
        return [self._summary(entry) for entry in self.entries]

    def __getitem__(self, policy: str) -> dict[str, Any]:
        for result in self.results:
            if result["policy"] == policy:
                return result
        raise unknown_name("policy", policy, [entry.policy for entry in self.entries])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and `save` stores."""
        stored = dataclasses.asdict(self)
        del stored["entries"]
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "results": self.results,
            **stored,
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        make_folder(Path(folder))
        write_atomically(Path(folder, "results.json"), json.dumps(self.to_dict(), allow_nan=False))

    def __repr__(self) -> str:
        return "\n".join(
            f"{r['policy']:20}"
            + " ".join(f"{v or 0:.3f}" for v in r["prr_service"])
            + f" {100 * (r['prr_service_difference'][-1] or 0):+.2f} {100 * (r['prr_service_difference_ci95'][-1] or 0):.2f}"
            for r in self.results
        )

    def _summary(self, entry: Entry) -> dict[str, Any]:
        samples = {name: [run[name] for run in entry.runs] for name in entry.runs[0]}
        for name in PAIRED_METRICS:
            if name in samples:
                pairs = zip(entry.runs, self.baseline_runs, strict=True)
                samples[f"{name}_difference"] = [
                    across([run[name], baseline[name]], difference) for run, baseline in pairs
                ]
        summary: dict[str, Any] = {
            "policy": entry.policy,
            "allow_keep": entry.allow_keep,
            "centralised": entry.centralised,
        }
        for name, by_seed in samples.items():
            summary[name] = across(by_seed, mean)
            summary[f"{name}_ci95"] = across(by_seed, half_width)
        return summary | {"runs": entry.runs}
