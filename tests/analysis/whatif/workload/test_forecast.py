import pytest

from cachetap.analysis.whatif.workload.forecast import forecast
from cachetap.analysis.whatif.workload.profile import ClassProfile, Profile
from cachetap.events import InputError

YEAR = 365 * 86_400

# Lindemann and Waldhorst. By class: share, kB, alpha and beta, each by date and then as forecast. The
# shares are those that their formula gives, which differ from the printed ones by up to 0.6 points.
INSTITUTIONAL = {
    "html": [
        (15.69, 19.72, 24.15, 29.06),
        (6.84, 8.96, 7.49, 7.76),
        (0.79, 0.78, 0.76, 0.74),
        (0.42, None, 0.51, 0.56),
    ],
    "image": [
        (82.24, 77.45, 72.03, 65.83),
        (10.22, 5.63, 8.31, 8.05),
        (0.75, 0.76, 0.78, 0.80),
        (0.50, None, 0.54, 0.56),
    ],
    "multimedia": [
        (2.07, 2.81, 3.82, 5.10),
        (189.71, 49.15, 124.81, 121.22),
        (0.78, 0.75, 0.73, 0.71),
        (0.65, None, 0.78, 0.85),
    ],
}
BACKBONE = {
    "html": [(17.27, 20.10, 22.92), (10.30, 14.29, 12.29), (0.60, 0.54, 0.48), (0.49, 0.65, 0.81)],
    "image": [(80.67, 76.20, 70.53), (6.25, 6.93, 6.59), (0.61, 0.65, 0.69), (0.51, 0.60, 0.69)],
    "multimedia": [(2.05, 3.70, 6.54), (122.67, 115.23, 118.95), (0.73, 0.70, 0.67), (0.58, 0.71, 0.84)],
}
KEYS = ("share", "mean_size", "alpha", "beta")


def profile_in(year, **classes):
    return str(year), Profile(
        {name: ClassProfile(**each) for name, each in classes.items()}, date=year * YEAR
    )


@pytest.mark.parametrize("published", [INSTITUTIONAL, BACKBONE])
def test_the_published_forecasts(published):
    def at(step):
        return {
            name: {key: row[step] for key, row in zip(KEYS, rows, strict=True)}
            for name, rows in published.items()
        }

    observed = [profile_in(2 * step, **at(step)) for step in range(len(published["html"][0]) - 1)]
    classes = forecast(observed[::-1]).metrics["classes"]
    for name, expected in at(-1).items():
        found = {key: classes[name][key] for key in KEYS} | {"share": classes[name]["share"] * 100}
        assert found == pytest.approx(expected, abs=0.0051)


def test_it_extrapolates_by_date_within_the_generators_limits():
    observed = [
        profile_in(year, html={"share": 1, "alpha": 0.5 + year / 10, "beta": 0.5 + year / 5})
        for year in (0, 1)
    ]
    result = forecast(observed, 4 * YEAR)
    assert [result.metrics["classes"]["html"][key] for key in ("alpha", "beta")] == pytest.approx([0.9, 0.95])
    assert "would be 1.30" in " ".join(result.warnings)
    assert "magnifies" in " ".join(result.warnings)


def test_classes_come_and_go_however_far_ahead():
    before = profile_in(0, html={"share": 0.9}, other={"share": 0.1})
    after = profile_in(1, html={"share": 0.5}, image={"share": 0.5})
    classes = forecast([before, after], 5000 * YEAR).metrics["classes"]
    assert {name: each["share"] for name, each in classes.items()} == {"html": 0, "image": 1}


@pytest.mark.parametrize(
    ("years", "date", "why"),
    [([1], None, "two or more"), ([1, 1], None, "same date"), ([1, 2], YEAR, "must follow")],
)
def test_refusals(years, date, why):
    with pytest.raises(InputError, match=why):
        forecast([profile_in(year, html={"share": 1}) for year in years], date)
