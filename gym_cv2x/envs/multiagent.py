"""`gym_cv2x.parallel_env`, which imports PettingZoo only when it is called."""

from typing import Any

from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.envs.base import Mode4Env


@with_keywords_of(Mode4Env.__init__)
def parallel_env(*, fixed_agents: bool = False, fleets: int = 1, **arguments: Any) -> Any:
    """The fleet as a PettingZoo `ParallelEnv`, in which each vehicle is an agent.

    Args:
        fixed_agents: Whether every vehicle is an agent from the reset to the end, even while it is
            not on the road. SuperSuit, TorchRL and RLlib need that on a trace.
        fleets: How many independent fleets it steps together, as in `FleetEnv`.

    The other arguments are those of `VehicleEnv`. Here `background` runs only the warm-up.
    """
    from gym_cv2x.envs.parallel import FleetParallelEnv

    return FleetParallelEnv(fixed_agents=fixed_agents, fleets=fleets, **arguments)
