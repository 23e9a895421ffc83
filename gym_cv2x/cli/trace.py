"""`gym-cv2x trace info`, and the trace options that other commands share."""

import argparse
import json
import sys
from typing import Any

from gym_cv2x.errors import InputError, one_line
from gym_cv2x.maps import load_buildings
from gym_cv2x.traces import load_trace
from gym_cv2x.traces.units import METRES, TICKS_A_SECOND

MOST_TYPES_SHOWN = 8


def add_trace_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how to read and cut a trace, and what stands between its roads."""
    parser.add_argument(
        "--buildings", metavar="FILE", help="a SUMO polygon file, GeoJSON, a shapefile or the like"
    )
    parser.add_argument(
        "--network",
        metavar="FILE",
        help="the SUMO network, if only one of the buildings and the trace is in degrees",
    )
    group = parser.add_argument_group("reading a trace")
    seconds: dict[str, Any] = {"type": _seconds, "metavar": "TIME"}
    group.add_argument(
        "--start", dest="trace_start_s", help="drop earlier records (25200 or 07:00:00)", **seconds
    )
    group.add_argument("--end", dest="trace_end_s", help="drop later records", **seconds)
    group.add_argument(
        "--bbox",
        dest="trace_bbox",
        type=float,
        nargs=4,
        metavar=("X_MIN", "Y_MIN", "X_MAX", "Y_MAX"),
        help="drop records outside this box, in the file's own coordinates",
    )
    group.add_argument(
        "--columns",
        dest="trace_columns",
        type=_columns,
        metavar="ROLE=COLUMN,...",
        help="the name, or position from 0, of time, id, x, y, date, type or speed: time=Zeit,id=0",
    )
    group.add_argument(
        "--time-unit",
        dest="trace_time_unit",
        choices=TICKS_A_SECOND,
        help="the unit of the times (default: what the file says, or s)",
    )
    group.add_argument(
        "--frame-rate",
        dest="trace_frame_rate_hz",
        type=float,
        metavar="HZ",
        help="the times are frame numbers, with so many in a second",
    )
    group.add_argument(
        "--length-unit",
        dest="trace_length_unit",
        choices=METRES,
        help="the unit of x and y, unless they are degrees (default: what the file says, or m)",
    )
    group.add_argument(
        "--coordinates",
        dest="trace_coordinates",
        default="auto",
        metavar="{auto,metres,degrees,degrees-e7}",
        help="whether x and y are longitude and latitude; degrees-e7 is those times 10^7, as in "
        "CAMs and BSMs (default: what the file says)",
    )
    group.add_argument(
        "--max-gap",
        dest="trace_max_gap_s",
        help="a vehicle is absent between records further apart (default: from the trace's steps)",
        **seconds,
    )
    group.add_argument(
        "--no-check",
        dest="trace_check",
        action="store_const",
        const=False,
        help="read the trace even if it does not look like road traffic",
    )


def buildings_from_options(args: argparse.Namespace) -> Any:
    if args.buildings is None:
        if args.network is not None:
            raise InputError("--network needs --buildings.")
        return None
    return load_buildings(args.buildings, network=args.network)


def trace_from_options(path: str | None, args: argparse.Namespace) -> Any:
    """Read `path` as the options of `add_trace_options` say. Without one, they are refused."""
    given = {
        name.removeprefix("trace_"): value
        for name, value in vars(args).items()
        if name.startswith("trace_") and value not in (None, "auto")
    }
    if path is not None:
        return load_trace(path, **given)
    for name in given:
        flag = name.removesuffix("_s").removesuffix("_hz").replace("check", "no_check")
        raise InputError(f"--{flag.replace('_', '-')} needs --trace.")
    return None


def register(subparsers: Any) -> None:
    """Add the `trace` command."""
    trace = subparsers.add_parser("trace", help="inspect a vehicle trace")
    actions = trace.add_subparsers(required=True, metavar="ACTION")
    summary = "print a trace's format, columns, units, size, speeds and crowding"
    info = actions.add_parser("info", help=summary, description=summary)
    info.add_argument("file", help="SUMO floating car data, a table, ns-2 or BonnMotion")
    info.add_argument("--json", action="store_true", help="print JSON only")
    add_trace_options(info)
    info.set_defaults(run=_print_info)


def _print_info(args: argparse.Namespace) -> None:
    trace, buildings = trace_from_options(args.file, args), buildings_from_options(args)
    info = trace.describe()
    if buildings is not None:
        from gym_cv2x.channel.survey import survey

        info["buildings"] = survey(buildings, trace)
    text = json.dumps(info, indent=2) if args.json else _as_text(info, trace.left_out)
    encoding = sys.stdout.encoding or "utf-8"  # which may lack a letter of a type or a column
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _as_text(info: dict[str, Any], left_out: str) -> str:
    x_min, y_min, x_max, y_max = info["extent_m"]
    step = "" if info["step_s"] is None else f", usually in steps of {info['step_s']:g} s"
    projected = ", projected from degrees" if info["coordinates"] == "degrees" else ""
    crowds = {"Vehicles at a time": info["vehicles_at_a_time"]} | {
        f"Neighbours in {crowd['range_m']} m": crowd for crowd in info["neighbours"]
    }
    rate = f" at {info['frame_rate_hz']:g} Hz" if info["frame_rate_hz"] else ""
    speeds_m_s = info["median_speed_m_s"], info["top_speed_m_s"]
    lines = {
        "File": info["name"],
        "Format": info["format"] + f" ({info['data_set']})" * bool(info["data_set"]) + projected,
        "Columns": ", ".join(f"{role}={column}" for role, column in info["columns"].items()),
        "Unused columns": one_line(", ".join(map(str, info["unused_columns"]))),
        "Units": f"time in {info['time_unit']}{rate}, positions in {info['length_unit']}",
        "Records": f"{info['records']:,}",
        "Left out": left_out,
        "Vehicles": f"{info['vehicles']:,}",
        "Types": _types_as_text(info["types"]),
        "Time": f"{info['start_s']:.15g} to {info['end_s']:.15g} s{step}",
        "Speed": step and "{:.1f} m/s in the median, up to {:.1f}".format(*speeds_m_s),
        "Extent": f"{info['width_m']:,.0f} x {info['height_m']:,.0f} m "
        f"(x {x_min:.0f} to {x_max:.0f}, y {y_min:.0f} to {y_max:.0f})",
        **{
            label: f"{crowd['mean']:,.1f} on average, up to {crowd['max']:,}"
            for label, crowd in crowds.items()
        },
        "Gaps": f"{info['gaps']:,}",
        "Teleports": f"{info['teleports']:,}",
    }
    if found := info.get("buildings"):
        indoors = f"{found['share_indoors']:.1%} of the positions lie inside one"
        lines["Buildings"] = f"{found['count']:,} near the traffic; {indoors}"
        lines["Not buildings"] = one_line(found["left_out"])
        for band in found["blocked"]:
            share = f"{band['blocked'] / band['pairs']:.1%}, " if band["pairs"] else ""
            counts = f"{band['blocked']:,} of {band['pairs']:,} pairs"
            lines[f"Blocked, {band['from_m']}-{band['to_m']} m"] = share + counts
    return "\n".join(f"{label:<21}{value}" for label, value in lines.items() if value)


def _types_as_text(counts: dict[str, int]) -> str:
    parts = [f"{name or 'no type'} ({count:,})" for name, count in counts.items()]
    n_more = len(parts) - MOST_TYPES_SHOWN
    return one_line(", ".join(parts[:MOST_TYPES_SHOWN])) + f" and {n_more:,} more" * (n_more > 0)


def _seconds(text: str) -> float:
    from gym_cv2x.traces.cleaning.values import clock_time_s

    clock_s = clock_time_s(text)
    try:
        return float(text) if clock_s is None else clock_s
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither seconds nor HH:MM:SS") from None


def _columns(text: str) -> dict[str, str | int]:
    columns: dict[str, str | int] = {}
    for pair in text.split(","):
        role, _, column = (part.strip() for part in pair.partition("="))
        if not column:
            raise argparse.ArgumentTypeError(f"{pair!r} is not ROLE=COLUMN, such as id=plate")
        columns[role] = int(column) if column.isdecimal() else column
    return columns
