"""The fast way through SUMO's XML gives what the XML parser alone gives, errors included."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_cv2x.errors import InputError
from gym_cv2x.traces import load_trace
from gym_cv2x.traces.formats import opening, vehicle_lines

pytestmark = pytest.mark.filterwarnings("ignore:.*mostly absent")


def vehicle(id_, x, y=-7.25):
    return f'    <vehicle id="{id_}" x="{x}" y="{y}" angle="90.00" type="car" lane="-4#1_0"/>\n'


def document(extra=""):
    steps = (
        f'  <timestep time="{t}.00">\n'
        + "".join(vehicle(f"ü{k}", f"{500.1 + 9 * t + k:.2f}") for k in range(4))
        + extra * (t == 5)
        + '    <person id="p" x="1" y="2"/>\n'
        + vehicle("last", 900 + t)
        + "  </timestep>\n"
        for t in range(8)
    )
    return f"<fcd-export>\n{''.join(steps)}</fcd-export>\n"


def outcome(path, block_characters):
    """The first block, which may be the whole file, always goes to the parser."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opening, "BLOCK_CHARACTERS", block_characters)
        try:
            trace = load_trace(path)
        except InputError as error:
            return str(error).removeprefix(str(path))
    return trace.sha256, trace.ids, trace.types, trace.left_out


def test_plain_lines_do_go_the_fast_way(write, monkeypatch):
    scans, scan = [], vehicle_lines.scan
    monkeypatch.setattr(vehicle_lines, "scan", lambda text: scans.append(scan(text)) or scans[-1])
    outcome(write(document()), 200)
    assert sum(len(each.ids) for each in scans) >= 37


@pytest.mark.slow
@pytest.mark.parametrize(
    "extra",
    [
        "<!--\n" + 9 * vehicle("hidden", 1) + "-->\n",
        "<![CDATA[\n" + 9 * vehicle("hidden", 1) + "]]>\n",
        "<person\n" + vehicle("inside", 1) + "/>\n",
        "</timestep>\n" + vehicle("outside", 1),
        vehicle("a&amp;b", 1),
        vehicle("a&b", 1),
        vehicle("ü0", 1),
        vehicle("", 1),
        vehicle("\uffff", 1),
        vehicle("twice", '1" x="2'),
        vehicle("lost", "-1073741824.00", "-1073741824.00"),
        vehicle("a", 1).replace(' y="-7.25"', ""),
        vehicle("a", 1).rstrip() + vehicle("b", 2),
        "<vehicle/>\n",
        *(vehicle("a", x) for x in ("1e3", ".5", "5.", "-", "1.2.3", "nan", "0.1234567890123456")),
    ],
)
@pytest.mark.parametrize("block_characters", [150, 1000])
def test_odd_lines(write, extra, block_characters):
    text = document(extra)
    assert outcome(write(text), block_characters) == outcome(write(text), 10**6)


@pytest.mark.slow
@settings(max_examples=120)
@given(
    where=st.integers(0, len(document())),
    n_lost=st.sampled_from([0, 1, 5, 10**6]),
    junk=st.text("<>/\"'&= \t\n-.0ax!\x01", max_size=3),
)
def test_damage(write, where, n_lost, junk):
    text = document()[:where] + junk + document()[where + n_lost :]
    assert outcome(write(text), 700) == outcome(write(text), 10**6)


@given(st.integers(-(10**15) + 1, 10**15 - 1), st.integers(1, 14))
def test_numbers_round_as_pythons_do(digits, places):
    text = f"{digits:0{places + 1 + (digits < 0)}}"
    text = f"{text[:-places]}.{text[-places:]}"
    assert vehicle_lines.scan(vehicle("a", text)).xy.tolist() == [[float(text), -7.25]]
