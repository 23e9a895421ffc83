"""Names the formats that are not read, and says what to do with each."""

import re

from gym_cv2x.errors import InputError

AS_A_TABLE = "a table with one row for each vehicle and time, and the columns time, id, x and y"
BY_FIRST_BYTES = {
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    rb"7z\xbc\xaf": "a 7z archive. Unpack it first",
    rb"Rar!": "a RAR archive. Unpack it first",
    rb".{257}ustar": "a tar archive. Unpack it first",
    rb"\x1f\x8b|PK\x03\x04|\x28\xb5\x2f\xfd|\xfd7zXZ|BZh\d1AY": "compressed twice. Unpack it once",
    rb"PK\x05\x06": "an empty zip archive",
    rb"\x93NUMPY": "a NumPy file. In Python, pass the array from numpy.load",
    rb"MATLAB \d|\x89HDF": f"a MATLAB or HDF5 file. Save it as {AS_A_TABLE}",
    rb"SQLite format": f"an SQLite database, as OMNeT++ can write. Export {AS_A_TABLE}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
}
OF_OMNET = (
    "OMNeT++ output, in which x and y are separate vectors. Run the same SUMO scenario with "
    f"--fcd-output FILE, or join each node's posx and posy into {AS_A_TABLE}"
)
# These are looked for first, because some would pass for a table.
BY_TEXT = {
    r'\A\s*(\{\s*"|\[\s*[{\[])': f"JSON. Save it as {AS_A_TABLE}",
    r"\A\s*version \d+\s+run |^vector \d+\s+\S+\s+\S|\Arun,type,module,name,": OF_OMNET,
    r"\A\W*track_id\W+type\W+traveled_d\W+avg_speed.*\n+(?:[^;,\n]*[;,]){15}": (
        "pNEUMA's layout, with one row for each vehicle. Its groups of six values are lat, lon, "
        f"speed, two accelerations and time: unfold them into {AS_A_TABLE}"
    ),
    r"^\$VEHICLE:(?!.*COORDFRONTX)": (
        "a Vissim vehicle record without COORDFRONTX and COORDFRONTY. Have Vissim write those, "
        "SIMSEC and NO, or split COORDFRONT into two columns of those names"
    ),
    r"\A\s*\$G[PN][A-Z]{3},": f"an NMEA log of one receiver. Convert the logs into {AS_A_TABLE}",
    r"\AGeolife trajectory": f"GeoLife's file of one trip. Join the trips into {AS_A_TABLE}",
}
# These only explain why a file is no table: one may have such a column beside x and y.
IN_PLACE_OF_COLUMNS = {
    r"(?i)\bPOINT ?Z? ?\(": (
        "a table of WKT points. Split each POINT(...) into two columns, and name them x and y, or "
        "lon and lat. Look which comes first: data sets differ"
    ),
    r"\[\[-?\d|LINESTRING ?\(": f"a table with a whole path in each row. Make it {AS_A_TABLE}",
}
RUN_SUMO = "not a trace. SUMO writes one with --fcd-output FILE"
BY_XML_ROOT = {
    "net": f"a SUMO network, {RUN_SUMO}",
    "routes": f"a SUMO route file, {RUN_SUMO}",
    "additional": f"a SUMO additional file, {RUN_SUMO}",
    "configuration": f"a SUMO configuration, {RUN_SUMO}",
    "sumoConfiguration": f"a SUMO configuration, {RUN_SUMO}",
    "tripinfos": f"SUMO's trip information, {RUN_SUMO}",
    "netstate": f"SUMO's network state dump, {RUN_SUMO}",
    "osm": f"an OpenStreetMap file, {RUN_SUMO}",
    "gpx": "GPX. Convert its tracks into one table with the columns time, id, lon and lat",
    "kml": "KML. Convert its tracks into one table with the columns time, id, lon and lat",
}
CHARACTERS_LOOKED_AT = 200_000


def refuse_by_first_bytes(start: bytes) -> None:
    for pattern, kind in BY_FIRST_BYTES.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"this is {kind}.")


def refuse_by_text(head: str, kinds: dict[str, str]) -> None:
    for pattern, kind in kinds.items():
        if re.search(pattern, head[:CHARACTERS_LOOKED_AT], re.MULTILINE):
            raise InputError(f"this is {kind}.")
