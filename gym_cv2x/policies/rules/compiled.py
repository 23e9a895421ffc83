"""The built-in policies that a protocol's kernels can follow by themselves, which is faster."""

from gym_cv2x.access.base import Rule
from gym_cv2x.config import Config
from gym_cv2x.policies.base import Policy, chooses_as
from gym_cv2x.policies.rules.contention import Contention
from gym_cv2x.policies.rules.fixed_setting import FixedSetting
from gym_cv2x.policies.rules.j2945 import RateByDensityRule
from gym_cv2x.policies.rules.release14 import Release14
from gym_cv2x.policies.rules.top_k import TopK


def rule_of(policy: Policy, config: Config) -> Rule | None:
    """None where the policy's `choose` must be called."""
    if isinstance(policy, FixedSetting):
        rule = rule_of(policy.policy, config)
        return rule and rule._replace(setting=policy.index_in(config.settings))
    if isinstance(policy, Contention):
        return Rule(congestion_control=policy.congestion_control)
    if isinstance(policy, TopK) and policy.reads_raw_power:
        return Rule(policy.among)
    if isinstance(policy, RateByDensityRule):
        return Rule(0, policy.keep, policy.rsrp_dbm, policy.percent, congestion_control="j2945")
    if isinstance(policy, Release14) and chooses_as(policy, Release14):
        return Rule(0, policy.keep, policy.rsrp_dbm, policy.percent)
    return None
