"""The four tasks whose score is a mean over three densities. The fields have the middle one.

Each has as many vehicles at all three, on a road of another length, so that one env serves all.
On the sidelink, `mcs` gives grants of the width with which `3gpp` scores best.
"""

from typing import Any

from gym_cv2x.config.feedback import OF_FEEDBACK
from gym_cv2x.config.tasks.task import (
    AGE,
    TUNED_BLIND_RULE,
    TUNED_OWN_PROCEDURE,
    TUNED_RULE,
    TUNED_STANDARD,
    Score,
    Task,
)

_ROAD = {"path_loss": "tr37885_highway", "decoding": "bler"}
_NR = _ROAD | {"protocol": "nr", "allow_keep": True, "mcs_selection": "per_packet"}
_OF_AGE = {
    **{"n_vehicles": 300, "density_per_km": 100, "awareness_m": 150},
    **{"packets": "on_demand", "packet_bytes": 190, "warmup_s": 10, "duration_s": 10},
}
_OF_RESOURCES = (
    *("sensed_power", "unsensed", "own", "mean_power", "rsrp", "slot_power", "delay"),
    *("band_position", "sender_distance", "sender_approach", "held_time", "chosen_power"),
    *("busy_ratio", "neighbour_count"),
)
_COMMON: dict[str, Any] = {"scenario": "highway", "seeds": range(5)}


def _per_km(*densities: float) -> tuple[dict[str, float], ...]:
    return tuple({"density_per_km": density} for density in densities)


TASKS = (
    Task(
        name="nr-feedback",
        env_id="CV2X-NR-Feedback-v0",
        summary="NACKs, conflict warnings and reception reports say who is not heard",
        fields={
            **_NR,
            **{"n_vehicles": 240, "density_per_km": 120, "warmup_s": 30, "duration_s": 10},
            **{"mcs": 12, "feedback": "nack", "feedback_range_m": 200},
            **{"conflict_warnings": True, "reception_reports": True},
        },
        densities=_per_km(60, 120, 240),
        features=(*_OF_RESOURCES, "slot_phase", "heading", *OF_FEEDBACK),
        reward="own_prr:by_time",
        fleet_reward="timely_links:price=4,latency_price=0.5",
        plain_rules=("random", "3gpp"),
        tuned={
            TUNED_STANDARD: "3gpp:keep=0.4",
            TUNED_BLIND_RULE: "cheapest:k=25,late_db=0,keep=0.9,reserved_db=3,middle_db=0,"
            "near_db=20,ahead_s=0.5,spread_db=0.1,heading_db=30",
            TUNED_RULE: "if-heard:least_prr=0.86,most_nack_db=100,near_db=10,spread_db=3,"
            "slot_share=0.3",
        },
        ceiling="central:keep=1",
        longest_gap=1.25,
        agents={"ppo": "nr-feedback"},
        **_COMMON,
    ),
    Task(
        name="nr-age",
        env_id="CV2X-NR-Age-v0",
        summary="the interval is the rate, and the power is a choice too",
        fields={
            **_NR,
            **_OF_AGE,
            **{"mcs": 14, "rri_choices_ms": "100/20/30/50/200", "power_choices_dbm": "23/13/3"},
        },
        densities=_per_km(25, 100, 400),
        score=AGE,
        features=(*_OF_RESOURCES, "setting"),
        reward="age:by_time",
        fleet_reward="fleet_age",
        plain_rules=("3gpp", "j2945"),
        tuned={
            TUNED_STANDARD: "3gpp:rsrp_dbm=-104,percent=35",
            TUNED_RULE: "paced:usual_ms=42,ms_exponent=0.75,db_per_decade=-10,k=10,late_db=3,"
            "keep=0.3,reserved_db=3,middle_db=0,near_db=40,unknown_m=1000",
        },
        ceiling="central-paced:keep=1,usual_ms=30,ms_exponent=0.6",
        agents={"ppo": "nr-age"},
        **_COMMON,
    ),
    Task(
        name="nr-platoon",
        env_id="CV2X-NR-Platoon-v0",
        summary="platoons of six trucks, with ACKs, among standard cars",
        fields={
            **_NR,
            **{"drop": "C", "n_vehicles": 216, "speed_kmh": 60, "awareness_m": 150},
            **{"pool_subchannels": 10, "t2_ms": 25, "warmup_s": 10, "duration_s": 10},
            **{"mcs": 12, "copies_choices": "1/2/3", "combining": "chase"},
            # TS 22.186 §5.2, at the lowest degree of automation.
            "classes": '{"truck": {"types": ["truck"], "group": 6, "feedback": "ack", '
            '"period_ms": 33, "deadline_ms": 25, "packet_bytes": 350}}',
        },
        # The gaps of TR 37.885 follow the speed: about 95, 185 and 420 vehicles a km.
        densities=({"speed_kmh": 140}, {"speed_kmh": 60}, {"speed_kmh": 15}),
        score=Score("group_delivery_share", "delivered", "%", 100, 2, vehicle_class="truck"),
        learner_class="truck",
        features=(*_OF_RESOURCES, "nack_share", "setting"),
        reward="group_delivery:by_time",
        fleet_reward="group_delivery:price=0.003",
        plain_rules=("random", "3gpp"),
        tuned={
            TUNED_STANDARD: "3gpp:keep=0.2,rsrp_dbm=-128,copies=3",
            TUNED_RULE: "if-heard:keep=0.95,most_nacked=0.9,k=1,late_db=10,reserved_db=30,"
            "unknown_m=250,spread_db=0.3,copies=3",
        },
        ceiling="central:keep=1,copies=2",
        others_may_lose=0.01,
        agents={"ppo": "nr-platoon"},
        **_COMMON,
    ),
    Task(
        name="dsrc-age",
        env_id="CV2X-DSRC-Age-v0",
        summary="802.11p: the rate, the power and the data rate",
        fields={
            **_ROAD,
            **_OF_AGE,
            **{"protocol": "80211p", "rri_choices_ms": "100/10/20/35/60/150/250"},
            **{"power_choices_dbm": "23/16/9/2", "data_rate_choices_mbps": "6/9/12/18"},
        },
        densities=_per_km(25, 100, 400),
        score=AGE,
        features=("busy_ratio", "waiting_time", "neighbour_count", "setting"),
        reward="age:by_time",
        fleet_reward="fleet_age",
        standard="standard",
        plain_rules=("standard", "dcc-reactive", "dcc-adaptive", "j2945"),
        tuned={
            TUNED_OWN_PROCEDURE: "standard:data_rate_mbps=18,rri_ms=60",
            TUNED_RULE: "paced:usual_ms=30,ms_exponent=0.6,usual_mbps=18,dither=0.1",
        },
        agents={"ppo": "dsrc-age"},
        **_COMMON,
    ),
)
