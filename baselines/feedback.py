"""What each model of the link and each kind of feedback gains and costs on an NR highway.

    python baselines/feedback.py --jobs 2

The road is that of the task nr-highway. The rule `if-heard` was tuned on seeds 100 and 101.
"""

from typing import Any

from common import parsed, parser

import gym_cv2x
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.report.table import Table, estimate

THIN = {"density_per_km": 34, "n_vehicles": 136}  # a quarter of the task's density
CHASE = {"copies": 2, "combining": "chase"}
NACK = {"feedback": "nack", "feedback_range_m": 200}
REPORTS = {"reception_reports": True}
# At MCS 12, two subchannels hold 300 bytes and a report.
PER_PACKET = {"mcs_selection": "per_packet", "highest_mcs": 12}


def platoons(**fields: Any) -> dict[str, Any]:
    return {"drop": "C", "classes": {"truck": {"types": "truck", "group": 6, **fields}}}


# Each row's gain is over the first row of its part.
PARTS: list[list[tuple[str, str, dict[str, Any]]]] = [
    [
        ("The task as it is", "3gpp", {}),
        ("Data needs its control", "3gpp", {"data_needs_control": True}),
        ("A scheme for each packet", "3gpp", PER_PACKET),
        ("Two blind copies", "3gpp", {"copies": 2}),
        ("The same, combined", "3gpp", CHASE),
        ("The same, the second on a NACK", "3gpp", CHASE | NACK),
        ("Conflict warnings", "3gpp", {"conflict_warnings": True}),
    ],
    [
        ("Keeping blindly", "rule-tuned", {}),
        ("Keeping by NACKs", "if-heard", NACK),
        ("Keeping by warnings", "if-heard:keep=0.8", {"conflict_warnings": True}),
        ("Keeping by reports", "if-heard", REPORTS),
        ("Keeping blindly, a scheme for each packet", "rule-tuned", PER_PACKET),
        ("Keeping by reports, a scheme for each packet", "if-heard", REPORTS | PER_PACKET),
    ],
    [
        ("Within platoons, one copy", "3gpp", platoons()),
        ("Three blind copies", "3gpp", platoons(copies=3)),
        ("Up to three, by NACKs", "3gpp", platoons(copies=3, feedback="nack")),
        ("Up to three, by ACKs", "3gpp", platoons(copies=3, feedback="ack")),
    ],
]


def runs_of(policy: str, fields: dict[str, Any], running: dict[str, Any]) -> list[dict[str, Any]]:
    keywords = {"task": "nr-highway", "baselines": False, "reference": policy, **fields, **running}
    runs = gym_cv2x.compare([policy], **keywords)[policy]["runs"]
    return [run["classes"]["truck"] if "classes" in run else run for run in runs]


def cell(values: list[Any], scale: float = 100, digits: int = 1, signed: bool = False) -> Any:
    return estimate(mean(values), half_width(values), scale=scale, digits=digits, signed=signed)


def gain(runs: list[dict[str, Any]], first: list[dict[str, Any]]) -> Any:
    pairs = zip(runs, first, strict=True)
    differences = [run["prr_service"][-1] - other["prr_service"][-1] for run, other in pairs]
    return None if runs is first or not runs else cell(differences, signed=True)


if __name__ == "__main__":
    args = parsed(parser(__doc__))
    running: dict[str, Any] = {"jobs": args.jobs}
    running |= {"seeds": 2, "warmup_s": 0.3, "duration_s": 0.3} if args.quick else {}
    rows = []
    for part in PARTS:
        dense = [runs_of(policy, fields, running) for _, policy, fields in part]
        thin = [[] if "drop" in f else runs_of(policy, f | THIN, running) for _, policy, f in part]
        rows += [
            [
                *(name, policy, cell([run["prr_service"][-1] for run in runs])),
                gain(runs, dense[0]),
                cell([run["gap_p999_s"][-1] for run in runs], 1, 2),
                cell([run["airtime_share"] for run in runs], digits=2),
                gain(in_thin, thin[0]),
            ]
            for (name, policy, _), runs, in_thin in zip(part, dense, thin, strict=True)
        ]
    header = ["Mechanism", "Policy", "PRR (%)", "Gain (pp)", "99.9% gap (s)", "Airtime (%)"]
    table = Table([*header, "Gain in thin traffic"], rows, label_columns=2)
    (args.out / "feedback.md").write_text(table.markdown().strip() + "\n", "utf-8")
    print(table.text())
