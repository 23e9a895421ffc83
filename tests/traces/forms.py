"""Writers for every form of trace. Each takes rows of (time, id, x, y)."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import zipfile
from datetime import datetime, timedelta
from xml.sax.saxutils import quoteattr

import pandas as pd
from hypothesis import strategies as st

from gym_cv2x.traces.formats.opening import zstd

ROWS = [
    (25200.0 + step / 2, id_, 1000.25 * lane + 7.5 * step, -300.5 + lane)
    for step in range(4)
    for lane, id_ in enumerate(["car", "Müller 7", "007"], 1)
]


def clock(time_s):
    return f"{int(time_s // 3600):02}:{int(time_s // 60 % 60):02}:{time_s % 60:05.2f}"


def iso(time_s, zone=""):
    return (datetime(2024, 5, 31) + timedelta(seconds=time_s)).isoformat() + zone


def table(rows, header=("time", "id", "x", "y"), delimiter=",", end="\n", **options):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, **options)
    writer.writerows([header, *rows] if header else rows)
    return text.getvalue()


def decimal_commas(rows):
    return [[v if isinstance(v, str) else str(v).replace(".", ",") for v in row] for row in rows]


def with_times(rows, spell):
    return [(spell(time_s), *rest) for time_s, *rest in rows]


def fcd_xml(rows, spell=str, comment=""):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', f"<!-- {comment} -->", "<fcd-export>"]
    for time_s, step in itertools.groupby(sorted(rows), key=lambda row: row[0]):
        lines.append(f'<timestep time="{spell(time_s)}">')
        lines += [f'<vehicle id={quoteattr(i)} x="{x}" y="{y}" speed="0"/>' for _, i, x, y in step]
        lines += ['<person id="p" x="1" y="2"/><container id="c" x="3" y="4"/>', "</timestep>"]
    return "\n".join([*lines, '<timestep time="99999"/>', "</fcd-export>", ""])


def sumo_frame(rows, first="vehicle"):
    """SUMO's own table: a person and an empty step sit among the vehicles."""
    cells = [(t, id_, x, y, "car", "e_0", None) for t, id_, x, y in rows]
    cells.insert(int(first == "vehicle"), (0.0, "p", 1.0, 2.0, "walker", None, "e"))
    cells.append((99999.0, *[None] * 6))
    names = [f"{first}_{name}" for name in ("id", "x", "y", "type", "lane", "edge")]
    return pd.DataFrame(cells, columns=["timestep_time", *names])


def xml2csv(rows):
    header = [
        "timestep_time",
        "person_id",
        "person_x",
        "person_y",
        "vehicle_id",
        "vehicle_x",
        "vehicle_y",
    ]
    cells = [(t, "", "", "", id_, x, y) for t, id_, x, y in rows]
    return table([(0, *[""] * 6), (0, "p", 1, 2, "", "", ""), *cells], header, ";")


def ns2(rows):
    nodes, lines = {}, []
    for time_s, id_, x, y in sorted(rows):
        if id_ not in nodes:
            nodes[id_] = f"$node_({len(nodes)})"
            lines += [f"{nodes[id_]} set {a}_ {v}" for a, v in zip("XYZ", (x, y, 0), strict=True)]
        lines.append(f'$ns_ at {time_s} "{nodes[id_]} setdest {x} {y} 0.00"')
    return "\n".join([*lines, ""])


def frame(rows):
    return pd.DataFrame(rows, columns=["time", "id", "x", "y"])


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


FORMS = {
    "koln": lambda rows: table([(*row, 12.5) for row in rows], None, " "),
    "wilab": lambda rows: table([(*row, 50, "1.00+0.00j") for row in rows], None),
    "csv": table,
    "tabs": lambda rows: table(rows, delimiter="\t"),
    "spaces with header": lambda rows: table(rows, ("t", "ID", "X", "Y"), " "),
    "savetxt": lambda rows: "# " + table(rows, delimiter=" "),
    "pandas index": lambda rows: frame(rows).rename(columns={"id": "name"}).to_csv(),
    "pandas unnamed": lambda rows: pd.DataFrame(rows).to_csv(index=False),
    "reordered": lambda rows: table([r[::-1] for r in rows], ("Y [m]", "Pos_X", "Veh ID", "T (s)")),
    "decimal commas": lambda rows: table(decimal_commas(rows), delimiter=";"),
    "bare decimal commas": lambda rows: table(decimal_commas(rows), None, ";"),
    "quoted decimal commas": lambda rows: table(decimal_commas(rows)),
    "all quoted": lambda rows: table(rows, quoting=csv.QUOTE_ALL),
    "note on two lines": lambda rows: table(
        [(*r, "a\nb") for r in rows], ["t", "id", "x", "y", "note"]
    ),
    "crlf": lambda rows: table(rows, end="\r\n"),
    "cr": lambda rows: table(rows, end="\r"),
    "no last line end": lambda rows: table(rows)[:-1],
    "utf-8 mark": lambda rows: table(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: table(rows, delimiter="\t", end="\r\n").encode("utf-16"),
    "utf-16 without mark": lambda rows: table(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: table(rows).encode("cp1252"),
    "title": lambda rows: "Run 3 of 12, 2024\n\n" + table(rows),
    "title without header": lambda rows: "Morning traffic\n" + table(rows, None),
    "comments": lambda rows: '# has time id x y in "m\n' + table(rows, None, end="\n% a, b\n"),
    "empty rows": lambda rows: table(rows, end="\n\n,,,\n"),
    "joined files": lambda rows: table(rows[:1]) + table(rows[1:]),
    "by vehicle": lambda rows: table(sorted(rows, key=lambda row: row[1])),
    "backwards and twice": lambda rows: table(rows[::-1] * 2),
    "clock": lambda rows: table(with_times(rows, clock)),
    "iso": lambda rows: table(with_times(rows, iso)),
    "iso with zone": lambda rows: table(with_times(rows, lambda t: iso(t, "+02:00")), None),
    "gzip": lambda rows: gzip.compress(table(rows).encode(), mtime=0),
    "bzip2": lambda rows: bz2.compress(table(rows).encode()),
    "xz": lambda rows: lzma.compress(table(rows).encode(), preset=0),
    "zstd": lambda rows: zstd.compress(table(rows).encode()),
    "zip": lambda rows: zipped({"run/": "", "run/a.csv": table(rows), "__MACOSX/run/._a.csv": "?"}),
    "units row": lambda rows: table([("[s]", "-", "(m)", "m"), *rows]),
    "milliseconds": lambda rows: table(
        with_times(rows, lambda t: round(1000 * t)), ("timeMs", "id", "x", "y")
    ),
    "date and time": lambda rows: table(
        [(*iso(t).split("T"), *rest) for t, *rest in rows], ("Date", "Time", "id", "x", "y")
    ),
    "xml": fcd_xml,
    "xml clock": lambda rows: fcd_xml(rows, clock),
    "xml gzip": lambda rows: gzip.compress(fcd_xml(rows).encode(), mtime=0),
    "xml utf-16": lambda rows: fcd_xml(rows).replace("UTF-8", "UTF-16", 1).encode("utf-16"),
    "xml 1252": lambda rows: fcd_xml(rows).replace("UTF-8", "windows-1252", 1).encode("cp1252"),
    "xml2csv": xml2csv,
    "sumo csv": lambda rows: sumo_frame(rows).to_csv(sep=";", index=False),
    "sumo csv, person first": lambda rows: sumo_frame(rows, "person").to_csv(sep=";", index=False),
    "sumo parquet": lambda rows: sumo_frame(rows).to_parquet(),
    "parquet gzip": lambda rows: gzip.compress(frame(rows).to_parquet(), mtime=0),
    "ns-2": ns2,
}


@st.composite
def traces(draw):
    """Rows of up to four vehicles with odd ids, uneven steps, absences and jumps."""
    odd = st.sampled_from(["NA", "nan", "null", "007", "7", "1e3", "#1", "a,b;c", 'q"'])
    text = st.text("ab1.,;|#<&'\" ü€", min_size=1, max_size=5).map(str.strip).filter(bool)
    ids = draw(st.lists(odd | text, min_size=1, max_size=4, unique=True))
    ticks = draw(st.lists(st.integers(2, 80), min_size=1, max_size=8, unique=True))
    start_s = draw(st.sampled_from([0, 25200, 86000]))
    rows = []
    for id_ in ids:
        x_cm, y_cm = draw(st.integers(100_000, 10**7)), draw(st.integers(-(10**7), 10**7))
        for tick in sorted(draw(st.sets(st.sampled_from(ticks), min_size=1))):
            x_cm += draw(st.sampled_from([0, 37, 911, 90_000]))
            rows.append(((start_s * 10 + tick) / 10, id_, x_cm / 100, y_cm / 100))
    return sorted(rows)


def rows_of(trace):
    """The rows that a trace gives at every tenth of a second: its records and more."""
    times_s = [t / 10 for t in range(round(trace.start_s * 10), round(trace.end_s * 10) + 1)]
    xy_m, present = trace.positions_m(times_s, range(trace.n_vehicles))
    return {
        (time_s, id_, *xy_m[row, vehicle].tolist())
        for row, time_s in enumerate(times_s)
        for vehicle, id_ in enumerate(trace.ids)
        if present[row, vehicle]
    }
