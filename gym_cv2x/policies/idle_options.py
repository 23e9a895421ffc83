"""Options of a policy that change nothing under a config. They run, with a warning."""

from gym_cv2x.access.standard import DEFAULT_PERCENT, DEFAULT_RSRP_DBM
from gym_cv2x.config import Config
from gym_cv2x.errors import warn_user
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.cheapest import Cheapest
from gym_cv2x.policies.rules.fixed_setting import FixedSetting
from gym_cv2x.policies.rules.release14 import Release14
from gym_cv2x.policies.rules.top_k import TopK


def warn_of_idle_options(policy: Policy, config: Config) -> None:
    rri_ms = policy.changes.get("rri_ms") if isinstance(policy, FixedSetting) else None
    if (
        config.traits.has_selection_window
        and rri_ms not in (None, config.rri_ms)
        and config.packets != "on_demand"
    ):
        warn_user(
            f"{policy!r}: with packets={config.packets!r} the interval does not change how many "
            "packets come. To make it the rate, set packets='on_demand'."
        )
    if config.rri_ms != 0 or config.classes:
        return
    rule = policy.policy if isinstance(policy, FixedSetting) else policy
    if isinstance(rule, Release14 | TopK | Cheapest) and rule.keep > 0:
        warn_user(
            f"{policy!r}: keep has no effect with rri_ms=0, where each packet gets a resource of "
            "its own."
        )
    if isinstance(rule, Release14) and config.reserves_nothing:
        are_changed = {
            "rsrp_dbm": rule.rsrp_dbm != DEFAULT_RSRP_DBM,
            "percent": rule.percent != DEFAULT_PERCENT,
        }
        for name in filter(are_changed.get, are_changed):
            warn_user(
                f"{policy!r}: {name} has no effect with rri_ms=0 and one copy. Nothing is then "
                "reserved, so the standard's procedure chooses at random."
            )
