"""The six tasks that are scored by the PRR at one density."""

from collections.abc import Mapping
from typing import Any

from gym_cv2x.config.tasks.task import TUNED_RULE, TUNED_STANDARD, TUNED_TOP_K, Task


def _of_sidelink(
    name: str,
    env_id: str,
    summary: str,
    scenario: str,
    fields: Mapping[str, Any],
    more_features: tuple[str, ...],
    tuned: tuple[str, str, str],
) -> Task:
    common = {"decoding": "bler", "allow_keep": True, "warmup_s": 10, "duration_s": 20}
    features: tuple[str, ...] = ("sensed_power", "unsensed", "own", "mean_power", "rsrp")
    features += ("slot_power", "delay", "band_position", "sender_distance", "sender_approach")
    features += ("packet_size", "held_time", "chosen_power", *more_features)
    return Task(
        name=name,
        env_id=env_id,
        summary=summary,
        scenario=scenario,
        fields={**common, **fields},
        features=features,
        tuned=dict(zip((TUNED_STANDARD, TUNED_TOP_K, TUNED_RULE), tuned, strict=True)),
        agents={"ppo": name},
        earlier_agents={"ppo-1.1": f"{name}-1.1"},
        ceiling="central:keep=1",
    )


_NR_HIGHWAY = {"protocol": "nr", "path_loss": "tr37885_highway"}
TASKS = (
    Task(
        name="paper-city",
        env_id="CV2X-Paper-City-v0",
        summary="the paper's own problem, at its scale",
        scenario="paper",
        fields={"warmup_s": 10, "duration_s": 20},
        features=("sensed_power", "unsensed", "own", "released"),
        reward="added_links",
        standard="topk:30",
        plain_rules=("random", "topk:30", "3gpp", "arc"),
        ceiling="central",
        tuned={
            TUNED_STANDARD: "3gpp:keep=0.8,rsrp_dbm=-128",
            TUNED_TOP_K: "topk:k=4,keep=0.8",
            TUNED_RULE: "arc:move_rank=1,span=50",
        },
        agents={"ppo": "ppo", "ppo-keep": "ppo-keep", "ppo-scratch": "paper-city"},
    ),
    _of_sidelink(
        "lte-highway",
        "CV2X-LTE-Highway-v0",
        "the standard case: 190 and 300 byte packets",
        "highway",
        {  # TR 36.885 A.1.2 and A.1.4: 2 km at 70 km/h, with 2.5 s between vehicles
            **{"protocol": "lte", "n_vehicles": 246, "density_per_km": 123},
            **{"shadowing_std_db": 3, "shadowing_correlation_m": 25},
        },
        (),
        (
            "3gpp:keep=0.8,rsrp_dbm=-122",
            "topk:k=16,keep=0.8",
            "cheapest:k=25,late_db=3,keep=0.8,reserved_db=3,near_db=20,spread_db=0.3",
        ),
    ),
    _of_sidelink(
        "lte-city",
        "CV2X-LTE-City-v0",
        "Manhattan: hidden vehicles, and CAMs",
        "manhattan",
        {"protocol": "lte", "packets": "cam", "awareness_m": 150},
        ("recent_power",),
        ("3gpp:keep=0.4", "topk:k=240,keep=0.95", "cheapest:periods=3,k=25,near_db=10"),
    ),
    _of_sidelink(
        "nr-highway",
        "CV2X-NR-Highway-v0",
        "periodic NR",
        "highway",
        _NR_HIGHWAY | {"n_vehicles": 274, "density_per_km": 137},  # TR 37.885 §6.1.2: gaps of 2 s
        (),
        (
            "3gpp:keep=0.6",
            "topk:k=16,keep=0.7",
            "cheapest:k=25,late_db=30,keep=0.8,reserved_db=3,middle_db=10,near_db=20,ahead_s=0.5",
        ),
    ),
    _of_sidelink(
        "nr-aperiodic",
        "CV2X-NR-Aperiodic-v0",
        "reservations that go unused",
        "highway",
        {  # the same gaps at 140 km/h, and 20 MHz for packets of up to 2,000 bytes
            **_NR_HIGHWAY,
            **{"n_vehicles": 146, "density_per_km": 73, "speed_kmh": 140},
            **{"packets": "aperiodic", "pool_subchannels": 10},
        },
        ("recent_power",),
        (
            "3gpp:keep=0.8,rsrp_dbm=-104",
            "topk:keep=0.8",
            "cheapest:periods=3,mean_share=1,late_db=0,keep=0.9,near_db=10,ahead_s=0.5,"
            "spread_db=0.3",
        ),
    ),
    _of_sidelink(
        "nr-congested",
        "CV2X-NR-Congested-v0",
        "a jam; power, MCS and copies are the agent's too",
        "highway",
        {
            **_NR_HIGHWAY,
            **{"n_vehicles": 400, "density_per_km": 400, "speed_kmh": 15, "awareness_m": 150},
            **{"congestion_control": True, "mcs": 20, "mcs_choices": "20/14/7"},
            **{"power_choices_dbm": "23/13/3", "copies_choices": "1/2"},
        },
        ("busy_ratio",),
        (
            "3gpp:keep=0.8",
            "topk:keep=0.9",
            "cheapest:late_db=30,keep=0.9,reserved_db=10,middle_db=0,near_db=10",
        ),
    ),
)
