"""The 3GPP procedure on a highway, beside the simulator WiLabV2Xsim."""

from typing import Any

from common import parsed, parser

from gym_cv2x import compare
from gym_cv2x.experiments.tables import Table, estimate

# WiLabV2Xsim 6.1, one run of 9 s from a random start: PRR in each 50 m bin, and its settings.
WILAB_PRR = (0.973, 0.928, 0.842, 0.736, 0.634, 0.553)
HIGHWAY: dict[str, Any] = {
    "scenario": "highway",
    "n_vehicles": 200,
    "density_per_km": 100,
    "speed_kmh": 70,
    "wrap_around": False,
    "resource_blocks": 16,
    "noise_dbm": -100.4,
    "shadowing_std_db": 3,
    "shadowing_correlation_m": 25,
    "duration_s": 9,
    "warmup_s": 0,
}

if __name__ == "__main__":
    args = parsed(parser(__doc__))
    seeds = 2 if args.quick else 30
    comparison = compare(["3gpp:rsrp_dbm=off", "3gpp"], seeds=seeds, jobs=args.jobs, **HIGHWAY)
    rows = [["WiLabV2Xsim", *(estimate(prr, scale=100) for prr in WILAB_PRR)]]
    for result in comparison.results:
        bins = zip(result["prr_service_by_bin"], result["prr_service_by_bin_ci95"], strict=True)
        rows.append([result["policy"], *(estimate(*prr, scale=100) for prr in bins)])
    header = ["", *(f"{edge_m - 50:g} to {edge_m:g} m" for edge_m in comparison.distances_m)]
    table = Table(header, rows, f"PRR in % by distance bin: {seeds} seeds, 95% intervals")
    (args.out / "wilab.md").write_text(table.markdown(), encoding="utf-8")
    print(table.text())
