import pytest
from traces.forms import fcd_xml, ns2

from gym_cv2x import compare  # here, so that the kernels are not compiled into a private cache


def prr_service(trace):
    comparison = compare(["topk:30"], trace=trace, seeds=2, duration_s=2)
    return comparison["topk:30"]["prr_service"]


@pytest.mark.slow
def test_compare_runs_on_bologna(shared):
    by_distance = prr_service(shared / "traces" / "bologna.fcd.xml.gz")
    assert 1 > by_distance[0] > by_distance[-1] > 0


def test_results_depend_on_neither_the_form_nor_the_ids(write):
    rows = [(t, f"car{k}", 500 + 7 * k + 10 * t, k % 4) for t in range(9) for k in range(60)]
    expected = prr_service(rows)
    assert 0 < expected[-1] < 1
    assert prr_service(write(fcd_xml(rows))) == prr_service(write(ns2(rows))) == expected
