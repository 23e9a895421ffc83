"""Each vehicle's type, and the columns that are not used."""

import json
import pickle
import warnings

import pandas as pd
import pytest
from traces.forms import ROWS, fcd_xml, sumo_frame, table

from gym_cv2x.cli import main
from gym_cv2x.errors import InputError
from gym_cv2x.traces import cache, load_trace
from gym_cv2x.traces.formats import opening, vehicle_lines
from gym_cv2x.traces.reference import reference_to
from gym_cv2x.traces.unused import looks_like_setting

HEADER = ("time", "id", "x", "y", "type")


def typed(*types):
    """The vehicles enter in the opposite order to that of the rows."""
    return [
        (t, f"v{k}", 5000 - 100 * k + 9 * t, 0, type_)
        for t in range(4)
        for k, type_ in enumerate(types)
    ]


def xml(rows):
    steps = (
        f'<timestep time="{t}">\n'
        + "".join(
            f'<vehicle id="{id_}" x="{x}" y="{y}"' + f' type="{type_}"' * bool(type_) + "/>\n"
            for time, id_, x, y, type_ in rows
            if time == t
        )
        + "</timestep>\n"
        for t in range(4)
    )
    return f"<fcd-export>\n{''.join(steps)}</fcd-export>\n"


def types_of(trace):
    return [type_ for _, type_ in sorted(zip(trace.ids, trace.types, strict=True))]


def test_every_source_gives_the_types_and_the_same_digest(write):
    rows = typed("car", "", "Büs")
    frame = pd.DataFrame(rows, columns=HEADER)
    traces = [
        load_trace(write(table(rows, HEADER))),
        load_trace(write(table(rows, (*HEADER[:4], "vType")))),
        load_trace(write(table(rows, (*HEADER[:4], "Art"))), columns={"type": "Art"}),
        load_trace(write(xml(rows))),
        load_trace(write(frame.to_parquet())),
        load_trace(frame.astype({"type": "category"})),
        load_trace(frame.to_dict("list")),
        load_trace(rows, columns={"type": 4}),
    ]
    for trace in traces:
        assert (trace.ids, trace.types) == (("v2", "v1", "v0"), ("Büs", "", "car"))
        assert trace.sha256 == load_trace(rows).sha256
    assert load_trace(write(sumo_frame(ROWS).to_csv(sep=";"))).types == ("car",) * 3


def test_a_source_without_types_has_none(write):
    for source in (ROWS, write(table(ROWS)), write(fcd_xml(ROWS))):
        assert load_trace(source).types == ()


def test_whole_numbers_and_blanks(write):
    frame = pd.DataFrame(typed(3, None, 2.5), columns=HEADER)
    saved = (frame.to_csv(), frame.to_csv(sep=";", na_rep="NA"), frame.to_parquet())
    for source in (frame, frame.convert_dtypes(), *map(write, saved)):
        assert types_of(load_trace(source)) == ["3", "", "2.5"]


@pytest.mark.parametrize("block_characters", [60, 10**6])
def test_the_earliest_kept_record_gives_the_type(write, monkeypatch, block_characters):
    monkeypatch.setattr(opening, "BLOCK_CHARACTERS", block_characters)
    rows = [(*row[:4], f"{row[4]}{row[0]}") for row in typed("a", "b")]
    for text in (table(rows, HEADER), table(rows[::-1], HEADER), xml(rows)):
        assert types_of(load_trace(write(text))) == ["a0", "b0"]
        assert types_of(load_trace(write(text), start_s=2)) == ["a2", "b2"]


def test_the_fast_way_through_xml_tells_many_types_apart():
    types = [f"t{k % 3000}" for k in range(6000)]
    scanned = vehicle_lines.scan(
        "".join(f'<vehicle id="a" x="1" y="1" type="{type_}"/>\n' for type_ in types)
    )
    assert [scanned.types[code] for code in scanned.type_codes] == types


def test_types_survive_and_sumos_bicycles_stay(write):
    path = write(xml(typed("bicycle", "pedestrian", "bus")))
    trace = load_trace(path)
    cut = load_trace(trace, start_s=1)
    cache._in_memory.clear()
    stored = [json.loads(json.dumps(reference_to(each))) for each in (trace, cut)]
    for again in (path, pickle.loads(pickle.dumps(trace)), cut, *stored):
        assert load_trace(again).types == ("bus", "pedestrian", "bicycle")
    assert load_trace(trace, bbox=(4900, -1, 6000, 1)).types == ("pedestrian", "bicycle")
    with pytest.raises(InputError, match="one type for each vehicle"):
        load_trace(stored[1] | {"types": ["bus"]})
    del stored[1]["types"]
    assert load_trace(stored[1]).types == ()


def test_info_lists_types_and_unused_columns(write, capsys):
    rows = [(*row, 90, 1) for row in typed("", "", "", "bus", "bus", *"abcdefgh")]
    with warnings.catch_warnings(action="error"):
        assert main(["trace", "info", str(write(table(rows, (*HEADER, "angle", "lane"))))]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Unused columns angle, lane Units" in printed
    assert "Types no type (3), bus (2), h (1)," in printed
    assert "c (1) and 2 more" in printed
    assert load_trace(rows).describe()["unused_columns"] == [4, 5, 6]


def test_unused_settings_give_one_warning_also_from_the_cache(write):
    rows = [(*row, 100, 90, 23) for row in typed("car")]
    path = write(table(rows, (*HEADER, "period_ms", "angle", "tx_power_dbm")))
    for _ in range(2):
        cache._in_memory.clear()
        with pytest.warns(UserWarning, match="'period_ms' and 'tx_power_dbm' are not") as said:
            load_trace(load_trace(path), end_s=2)
        assert [each.filename for each in said] == [__file__]


def test_which_names_look_like_settings():
    settings = "period,Interval (ms),cam_rate_hz,Priority,Tx power [dBm],txPower,packet_size_bytes"
    settings += ",bytes,size_bytes,deadline_ms,pdb,antenna_height_m,MCS,mcs_index,rri_ms"
    others = "angle,lane,acceleration,yaw_rate,frame_rate,engine_power,power_kw,size,height,length"
    assert [name for name in settings.split(",") if not looks_like_setting(name)] == []
    assert [name for name in (*others.split(","), 4) if looks_like_setting(name)] == []
