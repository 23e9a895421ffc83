"""`record`: one run of `compare`, packet by packet."""

import contextlib
import os
from collections.abc import Iterable
from typing import Any

from gym_cv2x.channel.channel import Channel
from gym_cv2x.config import checked_number, refuse_unknown
from gym_cv2x.config.tasks import no_longer, task_or_none
from gym_cv2x.errors import warn_user
from gym_cv2x.experiments.own_study import with_others
from gym_cv2x.experiments.planning import MAX_SEED, checked_digest, point_of
from gym_cv2x.experiments.run import Adoption, Run
from gym_cv2x.measure.log.cut import checked_cut, expected_size, refuse_too_large
from gym_cv2x.measure.log.packet_log import LogInMemory, PacketLog, new_log_folder
from gym_cv2x.measure.log.parquet import LogWriter, announce
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies.names import label_of, make_policy

_WAY_OUT = "Cut it with senders=, within_m= or time_s=, or stream it to a folder with out=."


def record(
    policy: Any = None,
    *,
    seed: int = 0,
    senders: Iterable[str | int] | None = None,
    within_m: float | None = None,
    time_s: tuple[float, float] | None = None,
    out: str | os.PathLike[str] | None = None,
    task: str | None = None,
    scenario: str | None = None,
    trace: Any = None,
    buildings: Any = None,
    adoption: float = 1.0,
    adopters: Iterable[str | int] | None = None,
    background: Any = None,
    **config: Any,
) -> PacketLog:
    """The packet log of the very run that `compare` makes for a policy and a seed.

    The other arguments are those of `compare`.

    Args:
        policy: Anything that `make_policy` takes. By default K = 30, or "standard" under 802.11p.
        seed: Of the run.
        senders: Keep only the packets of these vehicles: their ids in the trace, or their numbers
            in a built-in scenario.
        within_m: Keep only the links up to this distance.
        time_s: Keep only the rows from the first of two times, and before the second. Times count
            from the end of the warm-up.
        out: A folder to stream it to, as Parquet. Without one it is held in memory, up to 1 GB.

    Returns:
        The log. Its `transmissions`, `receptions` and `packets` are DataFrames.
    """
    refuse_unknown(config, record)
    seed, named = checked_number("seed", seed, 0, MAX_SEED, whole=True), task_or_none(task)
    world = make_scenario(scenario, trace, config, buildings, named)
    world.refuse_several_densities("A packet log")
    policy = world.config.traits.usual_policy if policy is None else policy
    made = make_policy(policy, named)
    if named and world.task_changes:
        warn_user(no_longer(named.name, world.task_changes))
    (point,), others = with_others([point_of(world, adoption)], adopters, background, [seed])
    label = label_of(policy, made)
    checked_digest(label, made, [point], [seed])
    cut = checked_cut({"senders": senders, "within_m": within_m, "time_s": time_s}, world)
    size = expected_size(world, seed, cut)
    run = Run(Channel(world, seed), made, Adoption(adoption, point.setting.adopters, others))

    def finished() -> dict[str, Any]:
        for _ in range(world.windows):
            run.episode.run_window()
        return run.about(label, cut, run.metrics())

    if out is None:
        refuse_too_large(size.bytes_in_memory, _WAY_OUT)
        held = LogInMemory(_WAY_OUT)
        run.log_to(held.add, cut)
        return PacketLog(finished(), held.tables())
    folder = new_log_folder(out)
    announce([size], folder)
    with contextlib.closing(LogWriter(folder)) as writer:
        run.log_to(writer.add, cut)
        writer.finish(finished())
    return PacketLog.load(folder)
