"""What `Access` promises, of every protocol. A new one in `ACCESSES` is tested too."""

import copy

import numpy as np
import pytest
import reference

from gym_cv2x.access import tally
from gym_cv2x.access.base import LINK_DETAILS, SILENT, TRANSMISSIONS, Rule
from gym_cv2x.access.events import Outcome
from gym_cv2x.access.protocols import ACCESSES
from gym_cv2x.config.protocols import PROTOCOLS
from gym_cv2x.observe.features import FEATURES
from gym_cv2x.observe.measuring import measure
from gym_cv2x.observe.selection import needs_of, offered_by

WINDOWS = 25
pytestmark = pytest.mark.parametrize("protocol", ACCESSES)


def start(protocol, switched_on=True, seed=1):
    """On traffic in which vehicles come and go."""
    access = reference.simulator_on(reference.coming_and_going(25, 6), seed, protocol=protocol)
    if switched_on:
        access.switch_on(
            {*access.sensors_offered(), *needs_of(FEATURES), TRANSMISSIONS, LINK_DETAILS}
        )
    return access


def everyone(access):
    return np.ones(access.scenario.n_radios, bool)


def stops(access):
    """Stop by stop. After each, the due vehicles take any resource, allowed or not."""
    rng, actions = (
        np.random.default_rng(0),
        access.config.resources * max(1, len(access.config.settings)),
    )
    while access.elapsed_windows < WINDOWS:
        access.advance()
        yield
        access.apply(access.due, rng.integers(actions, size=len(access.due)), False)


def history_of(access):
    return [
        (access.moment, access.subchannel.tolist(), access.window_totals())
        for _ in stops(access)
        if access.is_window_over
    ]


def test_its_traits_agree_with_it(protocol):
    causes = [outcome.name.lower() for outcome in ACCESSES[protocol].outcomes]
    assert causes == ["decoded", *PROTOCOLS[protocol].causes_of_loss]
    assert (
        offered_by(protocol, PROTOCOLS[protocol].usual_features)
        == PROTOCOLS[protocol].usual_features
    )
    assert "links" in ACCESSES[protocol].totals_offered


def test_time_grows_and_every_window_ends_with_a_stop(protocol):
    access = start(protocol)
    seen = [
        (access.moment, access.elapsed_windows, access.window, access.is_window_over)
        for _ in stops(access)
    ]
    moments, elapsed, windows, are_ends = map(np.array, zip(*seen, strict=True))
    assert (np.diff(moments) > 0).all() and (np.diff(elapsed) > 0).all()
    assert windows[are_ends].tolist() == list(range(WINDOWS))
    np.testing.assert_array_equal(elapsed[are_ends], windows[are_ends] + 1)


def test_the_due_choose_and_only_what_is_forbidden_is_replaced(protocol):
    access, rng, made, forbidden, new = start(protocol), np.random.default_rng(0), 0, 0, 0
    before = access.choices.copy()
    while access.elapsed_windows < WINDOWS:
        access.advance()
        due = access.due
        assert (np.diff(due) > 0).all() and access.present[due].all()
        assert not access.holding[due].any() and not access.holding[~access.present].any()
        allowed, own = access.allowed(due, False), access.own(due)
        assert allowed.shape == (len(due), access.config.resources) and allowed.any(axis=1).all()
        assert access.allowed(due, True)[own >= 0, own[own >= 0]].all()
        assert (own[access.are_new(due)] == -1).all()
        new += access.are_new(due).sum()
        actions = np.where(rng.random(len(due)) < 0.5, allowed.argmin(1), allowed.argmax(1))
        replaced = access.apply(due, actions, False)
        np.testing.assert_array_equal(replaced, ~allowed[np.arange(len(due)), actions])
        assert access.holding[due].all() and not access.are_new(due).any()
        assert (access.subchannel[due] != SILENT).all()
        assert (access.subchannel < access.period_resources).all()
        assert ((access.remaining_share >= 0) & (access.remaining_share <= 1)).all()
        made, forbidden = made + len(due), forbidden + replaced.sum()
    counted = (access.choices - before).sum(axis=1)
    assert counted[tally.MADE] >= made > forbidden == counted[tally.REPLACED] and new > 0
    assert (forbidden > 0) == PROTOCOLS[protocol].has_resources


def test_every_feature_that_it_offers_has_its_shape_and_range(protocol):
    access, names, varied = start(protocol), offered_by(protocol, FEATURES), set()
    for _ in stops(access):
        for vehicles in (access.due, np.flatnonzero(access.present)):
            for name, values in measure(access, names, vehicles).items():
                shape = FEATURES[name].shape_on(access.config.resources)
                assert values.shape == (len(vehicles), *shape), name
                assert ((values >= 0) & (values <= 1)).all(), name
                varied |= {name} if values.size and values.min() < values.max() else set()
    assert varied == set(names)


def test_links_tally_totals_and_transmissions_tell_one_story(protocol):
    access = start(protocol)
    counts = access.start_tally(tally.TallyRequest(everyone(access)))
    counter = access.counter(access.totals_offered)
    by_step, by_window = np.zeros((2, 2, access.scenario.n_radios), int)
    sent = np.zeros(access.scenario.n_radios, int)
    for _ in stops(access):
        by_step += access.step_links()
        if not access.is_window_over:
            continue
        counter.record()
        before = by_window.sum(axis=1)
        for links in access.window_links():
            by_window += links.pairs, links.decoded
            for sender in np.flatnonzero(links.pairs):
                own = slice(links.first[sender], links.first[sender] + links.pairs[sender])
                assert (links.outcome[own] == Outcome.DECODED).sum() == links.decoded[sender]
                assert sender not in links.receiver[own]
                assert (links.distance_m[own] <= access.config.awareness_m).all()
        assert access.window_totals() == tuple(by_window.sum(axis=1) - before)
        on_air = access.transmissions()
        assert (on_air.start_ms // 100 == access.window).all()
        assert (on_air.arrival_ms <= on_air.start_ms).all()
        sent += np.bincount(on_air.sender, minlength=len(sent))
    totals = counter.totals()
    assert totals.keys() >= access.totals_offered and 0 < by_step[1].sum() < by_step[0].sum()
    np.testing.assert_array_equal(by_window, by_step)
    np.testing.assert_array_equal(counts[[tally.PAIRS, tally.DECODED]], by_step)
    np.testing.assert_array_equal(totals["links"][-2:], by_step)
    assert (
        0 <= (sent - counts[tally.PACKETS]).sum() <= 1 - PROTOCOLS[protocol].has_resources
    )  # on the air
    assert (counts[tally.PACKETS] <= sent).all()
    assert totals["links"].outcomes.sum() == by_step[0].sum()


def test_what_is_switched_on_changes_nothing_and_the_seed_does(protocol):
    observed = start(protocol)
    observed.start_tally(tally.TallyRequest(everyone(observed), -1, True, True, 0.3))
    plain = history_of(start(protocol, switched_on=False))
    assert history_of(observed) == plain != history_of(start(protocol, seed=2))


def test_a_copy_goes_on_alike(protocol):
    access = start(protocol)
    next(stop for stop in stops(access) if access.window == 8)
    access.apply(access.due, np.zeros(len(access.due), np.int64), False)
    assert history_of(copy.deepcopy(access)) == history_of(access)


@pytest.mark.parametrize("rule", [Rule(), Rule(keep=0.5), Rule(k=3)], ids=["3gpp", "keep", "k"])
def test_delegating_a_rule_changes_no_choice(protocol, rule):
    ends = []
    for is_delegated in (False, True):
        access, rng = start(protocol), np.random.default_rng(0)
        while access.elapsed_windows < 2 * WINDOWS:
            if len(access.due):
                access.apply_rule(access.due, rule, rng)
            if is_delegated and access.window == 17:  # when each has chosen by the rule once
                access.delegate(everyone(access), rule)
            access.advance()
        if len(access.due):
            access.apply_rule(access.due, rule, rng)
        ends.append((access.subchannel.tolist(), access.choices.tolist()))
    assert ends[0] == ends[1]
    assert (sum(ends[0][1][tally.KEPT]) > 0) == (
        rule.keep > 0 and PROTOCOLS[protocol].has_resources
    )
