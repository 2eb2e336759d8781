import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachetap.analysis.whatif.trace.builder import TraceBuilder
from cachetap.analysis.whatif.workload.generator import ClassParameters, generate, zipf_counts
from cachetap.analysis.whatif.workload.study import workload


@pytest.mark.parametrize(("alpha", "beta"), [(0.4, 0.3), (0.8, 0), (0.8, 0.8), (1.2, 0.5)])
def test_a_refit_recovers_the_parameters(alpha, beta):
    parameters = ClassParameters("image", 20_000, 6000, alpha, beta, 10_000, 15_000, 8000)
    rows = [line.split(",") for line in "".join(generate([parameters], 1, 50, 0)).splitlines()[1:]]
    builder = TraceBuilder()
    builder.add_plain(*([kind(row[at]) for row in rows] for at, kind in enumerate((float, str, int))))
    metrics = workload(builder.build()).metrics
    image = metrics["classes"]["image"]
    assert (image["requests"], image["objects"]) == (20_000, 6000)
    assert image["alpha"] == pytest.approx(alpha, abs=0.02)
    assert image["beta"] == pytest.approx(beta, abs=0.05 + 2 * image["beta_error"])
    assert image["beta_error"] < 0.04
    assert (image["mean_size"], image["mean_request_size"]) == pytest.approx((10_000, 8000), rel=0.001)
    assert image["size_deviation"] == pytest.approx(15_000, rel=0.25)
    assert metrics["rate"] == pytest.approx(50, rel=0.03)


@settings(max_examples=40)
@given(st.integers(1, 300), st.integers(0, 2000), st.floats(0, 3))
def test_counts_add_up_and_fall_with_rank(objects, repeats, alpha):
    counts = list(zipf_counts(objects + repeats, objects, alpha))
    assert (len(counts), sum(counts)) == (objects, objects + repeats)
    assert counts == sorted(counts, reverse=True)
    assert counts[-1] >= 1
