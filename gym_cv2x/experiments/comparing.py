"""`compare`: policies on identical traffic and channels, over paired seeds."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from gym_cv2x._version import __version__
from gym_cv2x.config import Config, checked_number, make_config, refuse_unknown
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.comparison import Comparison, Entry
from gym_cv2x.experiments.processes import checked_jobs, in_processes
from gym_cv2x.experiments.running import BASELINE_K, run_seed
from gym_cv2x.files import make_folder
from gym_cv2x.mobility.scenario import Scenario, make_scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.names import label_of, make_policy
from gym_cv2x.policies.top_k import TopK
from gym_cv2x.traces import Trace

DEFAULT_POLICIES = ("topk:30", "greedy", "random")
SHIPPED_AGENTS = ("ppo", "ppo-keep")
DEFAULT_SEEDS = 5
MAX_SEEDS = 100_000
MAX_SEED = 2**63 - 1


def compare(
    policies: Any = None,
    *,
    scenario: str | None = None,
    trace: Any = None,
    seeds: int | Iterable[int] = DEFAULT_SEEDS,
    first_seed: int = 0,
    adoption: float = 1.0,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **config: Any,
) -> Comparison:
    """Run each policy on every vehicle, and compare it with K = 30 seed by seed.

    Args:
        policies: A list of anything that `make_policy` takes, or a dict of them by label. By
            default K = 30, greedy, random and, on 100 subchannels, the shipped agents.
        scenario: "urban" (the default), "highway" or "paper".
        trace: Instead of a scenario, anything that `load_trace` takes.
        seeds: How many seeds, counted from `first_seed`; or the seeds themselves.
        first_seed: See `seeds`.
        adoption: The share of the vehicles that runs the policy. The rest run K = 30.
        jobs: Processes to run seeds in. The results do not depend on it.
        out: A folder to save the results in.
        progress: Whether to show a progress bar. By default, only on a terminal.
        **config: Any field of `Config`.
    """
    refuse_unknown(config, compare)
    if policies is None:
        agents_fit = make_config(config).subchannels == Config().subchannels
        policies = DEFAULT_POLICIES + SHIPPED_AGENTS * agents_fit
    labelled = labelled_policies(policies)
    seed_list = checked_seeds(seeds, first_seed)
    adoption = checked_number("adoption", adoption, 0, 1)
    jobs = checked_jobs(jobs)
    world = make_scenario(scenario, trace, config)
    to_run = list(labelled.values())
    for policy in to_run:
        policy.check_fits(world.config.subchannels)
    if out is not None:
        make_folder(Path(out).expanduser())  # before the work, not after it
    if not any(map(is_baseline, to_run)):
        to_run.append(TopK(BASELINE_K))

    by_policy = list(
        zip(*_run_seeds(world, to_run, seed_list, adoption, jobs, progress), strict=True)
    )
    entries = [
        Entry(label, policy.keeps or world.config.allow_keep, policy.centralised, list(runs))
        for (label, policy), runs in zip(labelled.items(), by_policy, strict=False)
    ]
    comparison = Comparison(
        scenario=world.name,
        trace_sha256=None if world.trace is None else world.trace.sha256,
        trace_cut=None if world.trace is None else _cut_of(world.trace),
        config=dataclasses.asdict(world.config),
        distances_m=list(world.config.distances_m),
        seeds=seed_list,
        adoption=adoption,
        package_version=__version__,
        entries=entries,
        features={label: list(policy.features) for label, policy in labelled.items()},
        baseline_runs=list(by_policy[[is_baseline(policy) for policy in to_run].index(True)]),
    )
    if out is not None:
        comparison.save(out)
    return comparison


def _cut_of(trace: Trace) -> dict[str, Any]:
    return {
        "start_s": trace.start_s,
        "end_s": trace.end_s,
        "extent_m": list(trace.extent_m),
        "records": trace.n_records,
    }


def is_baseline(policy: Policy) -> bool:
    return type(policy) is TopK and (policy.k, policy.keep) == (BASELINE_K, 0)


def labelled_policies(policies: Any) -> dict[str, Policy]:
    """Policies by label. Two of one label become "name" and "name (2)"."""
    if isinstance(policies, dict):
        labelled = {str(label): make_policy(given) for label, given in policies.items()}
    else:
        labelled = {}
        is_one = isinstance(policies, str) or not isinstance(policies, Iterable)
        for given in [policies] if is_one else policies:
            policy = make_policy(given)
            label = name = label_of(given, policy)
            copies = 1
            while label in labelled:
                copies += 1
                label = f"{name} ({copies})"
            labelled[label] = policy
    if not labelled:
        raise InputError("Give at least one policy.")
    return labelled


def checked_seeds(seeds: int | Iterable[int], first_seed: int = 0) -> list[int]:
    """The seeds as a list, from a count or from the seeds themselves."""
    first_seed = checked_number("first_seed", first_seed, 0, MAX_SEED, whole=True)
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        count = checked_number("seeds", seeds, 1, MAX_SEEDS, whole=True)
        return list(range(first_seed, first_seed + count))
    if first_seed:
        raise InputError("first_seed goes with a number of seeds, not with a list of them.")
    listed = [checked_number("A seed", seed, 0, MAX_SEED, whole=True) for seed in seeds]
    if not 1 <= len(listed) == len(set(listed)) <= MAX_SEEDS:
        raise InputError(f"seeds must list from 1 to {MAX_SEEDS:,} seeds, each once.")
    return listed


def _run_seeds(
    world: Scenario,
    policies: Sequence[Policy],
    seeds: Sequence[int],
    adoption: float,
    jobs: int,
    progress: bool | None,
) -> list[list[dict[str, Any]]]:
    hidden = None if progress is None else not progress
    with tqdm(total=len(seeds) * world.windows, unit="window", disable=hidden, leave=False) as bar:
        if jobs == 1 or len(seeds) == 1:
            return [run_seed(world, policies, seed, adoption, bar.update) for seed in seeds]
        by_seed = []
        for metrics in in_processes(
            run_seed, [(world, policies, seed, adoption) for seed in seeds], jobs
        ):
            by_seed.append(metrics)
            bar.update(world.windows)
        return by_seed
