"""Transport blocks, a scheme for each packet, combining and control, against worked values."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gym_cv2x
from gym_cv2x import TASKS, Config, InputError
from gym_cv2x.access.sidelink.emission import power_shares
from gym_cv2x.config.sidelink.transport_blocks import lte_block_bits, nr_block_bits

NR_BITS = {  # in 1 to 5 subchannels of 10 RBs, without feedback and with it
    4: ([432, 1160, 1928, 2600, 3368], [256, 808, 1352, 1928, 2408]),
    7: ([808, 2024, 3240, 4480, 5760], [480, 1416, 2408, 3240, 4224]),
    11: ([1128, 2856, 4608, 6400, 8192], [672, 2024, 3368, 4608, 6016]),
    19: ([2408, 6016, 9480, 13320, 16896], [1480, 4096, 6912, 9480, 12296]),
}
PAIR = {
    "trace": reference.driving([(0, 0), (100, 0)], 0, 30),
    "classes": {"ear": {"ids": [1], "listens_only": True}},
    **{"protocol": "nr", "packet_bytes": 190, "shadowing_std_db": 0, "warmup_s": 0.5},
}


def links(snr_db, **fields):
    """Of one sender whose packets reach one listener at that SNR, over two subchannels."""
    noise_dbm = 23 + 6 - reference.path_loss_db(100) - snr_db - 10 * np.log10(2)
    fields = PAIR | {"noise_dbm": noise_dbm, "duration_s": 1} | fields
    return gym_cv2x.record("3gpp", **fields).receptions


@pytest.mark.parametrize("mcs", NR_BITS)
def test_the_check_values_of_nrs_transport_blocks(mcs):
    found = [[nr_block_bits(mcs, rbs, has) for rbs in range(10, 51, 10)] for has in (False, True)]
    assert tuple(found) == NR_BITS[mcs]


@given(st.integers(0, 28), st.integers(10, 215))
def test_a_wider_block_is_no_smaller(mcs, rbs):
    bits = nr_block_bits(mcs, rbs)
    assert bits % 8 == 0 and bits <= nr_block_bits(mcs, rbs + 1)
    assert lte_block_bits(mcs % 21, rbs % 96 + 4) <= lte_block_bits(mcs % 21, rbs % 96 + 5)


def test_widths_follow_the_tables():
    assert Config(protocol="nr", packet_bytes=[1185, 1200], mcs=19).grid.widths == ((3, 4),)
    assert Config(protocol="lte", packet_bytes=[277, 278]).grid.widths == ((2, 3),)
    assert Config(protocol="nr", feedback="nack", feedback_period_slots=1).grid.widths[0][1] == 3
    resources = {
        name: Config(**task.fields).resources for name, task in TASKS.items() if not task.densities
    }
    assert list(resources.values()) == [100, 388, 388, 388, 423, 485]


def test_each_packet_takes_the_most_robust_scheme_that_fits_its_grant():
    fields = PAIR | {"packet_bytes": [300, 190, 190], "duration_s": 20}
    sent = gym_cv2x.record("3gpp", mcs_selection="per_packet", **fields).transmissions
    schemes = set(zip(sent.bytes, sent.width, sent.mcs, strict=True))
    assert schemes == {(190, 2, 6), (300, 2, 8), (190, 3, 3), (300, 3, 5)}
    capped = gym_cv2x.record("3gpp", mcs_selection="per_packet", highest_mcs=7, **fields)
    assert set(capped.transmissions.query("bytes == 300").width) == {3}


def test_a_scheme_that_the_default_forces_on_small_packets_is_noted():
    def printed(**fields):
        small = {"n_vehicles": 10, "duration_s": 0.2, "warmup_s": 0.1, "seeds": 1}
        return " ".join(str(gym_cv2x.compare(["3gpp"], protocol="nr", **small, **fields)).split())

    assert "Packets of 200 bytes go at MCS 19" in printed(packets="aperiodic")
    assert "MCS 19" in printed(classes={"a": {"share": 0.5, "packets": "aperiodic"}})
    for fields in ({"mcs_selection": "per_packet"}, {"mcs": 19}, {"packet_bytes": 190}):
        assert "go at MCS" not in printed(packets="aperiodic", **fields)


@pytest.mark.parametrize(("copies", "gain_db"), [(2, 3.01), (3, 4.77), (4, 6.02)])
def test_chase_combining_adds_equal_copies(copies, gain_db):
    fields = {"copies": copies, "sinr_threshold_db": 10}
    assert links(10.05 - gain_db, combining="chase", **fields).decoded.all()
    assert set(links(9.95 - gain_db, combining="chase", **fields).cause) == {"propagation"}
    assert not links(9.95, **fields).decoded.any()


def test_data_can_need_its_control_message_and_then_combines_only_with_it():
    fields = {"sinr_threshold_db": 4, "control_threshold_db": 6}
    assert links(5, **fields).decoded.all()
    assert not links(5, data_needs_control=True, **fields).decoded.any()
    assert links(6.1, data_needs_control=True, **fields).decoded.all()
    chase = {"copies": 2, "combining": "chase", "data_needs_control": True}
    assert not links(3, **chase, **fields).decoded.any()


def test_the_check_value_of_ltes_control_boost():
    shares = power_shares("lte", 2, 5, 10, False, True)[2, 0]
    control = shares[5] * 2 / 10
    assert 23 + 10 * np.log10([shares[:5].sum() - control, control]) == pytest.approx(
        [22.1, 15.6], abs=0.05
    )
    gain_db = 10 * np.log10(control * 10)  # over the tenth that an even spread gives its two RBs
    fields = {"protocol": "lte", "data_needs_control": True, "control_boost": True}
    fields |= {"control_threshold_db": 10}
    assert links(10.05 - gain_db, **fields).decoded.all()
    assert not links(9.95 - gain_db, **fields).decoded.any()


def test_a_copy_in_a_slot_with_feedback_needs_more():
    """Its 90 elements in an RB carry what 120 would."""
    needed_db = [10 * np.log10(2 ** (2 * 526 / 1024 * by / 0.6) - 1) for by in (1, 120 / 90)]
    found = links(needed_db[1] - 0.05, feedback="nack", duration_s=25)
    has_occasion = np.rint(1000 * found.time_s) % 4 == 0
    assert found.decoded.tolist() == (~has_occasion).tolist() and has_occasion.any()
    assert links(needed_db[1] + 0.05, feedback="nack", duration_s=25).decoded.all()


@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_fading_is_normal_and_drawn_anew_for_each_transmission_and_receiver(protocol):
    trace = reference.driving([(0, 0)] + [(200, 0)] * 20, 0, 30)
    classes = {"ears": {"ids": range(1, 21), "listens_only": True}}
    fields = {"protocol": protocol, "trace": trace, "classes": classes, "shadowing_std_db": 0}
    plain, faded = (gym_cv2x.record(fading_std_db=std, **fields).receptions for std in (0, 3))
    fading_db = (faded.sinr_db - plain.sinr_db).to_numpy().reshape(-1, 20)
    assert stats.kstest(fading_db.ravel(), "norm", (0, 3)).pvalue > 0.001
    for first, second in ((fading_db[1:], fading_db[:-1]), (fading_db[:, 1:], fading_db[:, :-1])):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"highest_mcs": 11}, "highest_mcs has no meaning with mcs_selection='fixed'"),
        ({"mcs_selection": "per_packet", "mcs": 12, "highest_mcs": 11}, "must lie from"),
        ({"mcs_selection": "per_packet", "highest_mcs": 0}, "Raise highest_mcs"),
        ({"control_boost": True}, "no meaning with protocol='nr'"),
        ({"protocol": "paper", "combining": "chase"}, "no meaning with protocol='paper'"),
        ({"protocol": "paper", "fading_std_db": 3, "sub_bands": 2}, "needs sub_bands=1"),
    ],
)
def test_what_does_not_fit_together_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Config(**{"protocol": "nr"} | fields)
