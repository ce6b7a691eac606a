import numpy as np
import pytest
from scipy import stats

from hil.studies.claims import Claim, alike, cell, lower
from hil.studies.intervals import interval, resamples, share_interval
from hil.studies.parts import Part, Trials, rms
from hil.studies.tables import for_reading, tabulate


def _of_mean(values, ends=interval):
    return ends(values.mean(), values[resamples(len(values))].mean(1), len(values))


def test_the_interval_of_a_mean_is_students(rng):
    values = rng.normal(size=8)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert _of_mean(values) == pytest.approx(expected, abs=0.05 * np.ptp(expected))


@pytest.mark.parametrize("runs", [3, 5, 30])
def test_the_interval_of_an_rmse_covers_the_truth_even_for_a_few_runs(rng, runs):
    errors, picks = np.linalg.norm(rng.normal(size=(1000, runs, 2)), axis=-1), resamples(runs)
    ends = np.array([interval(rms(each), rms(each[picks], 1), runs) for each in errors])
    assert 0.91 < np.mean((ends[:, 0] < 2**0.5) & (ends[:, 1] > 2**0.5)) < 0.98


@pytest.mark.parametrize("hits", [0, 7, 50, 100])
def test_the_interval_of_a_share_is_the_binomial_one(hits):
    expected = stats.binomtest(hits, 100).proportion_ci()
    assert _of_mean(np.arange(100) < hits, share_interval) == pytest.approx(expected, abs=0.01)


def _tables(errors):
    first, second = (cell("rmse_m", method=name) for name in "ab")
    claims = [
        lower("a beats b", "", first, second),
        lower("b beats a", "", second, first),
        alike("they agree", "", first, second),
    ]
    part = Part("", [], None, 0, lambda e: [{"rmse_m": rms(e("error_m"))}], None, claims=claims)
    everything = [
        Trials({"method": name}, [{"error_m": each} for each in own])
        for name, own in zip("ab", errors, strict=True)
    ]
    rows, verdicts = tabulate(part, everything)
    return rows, [each["verdict"] for each in verdicts]


def test_paired_seeds_settle_what_the_intervals_alone_do_not(rng):
    errors = rng.lognormal(size=12)
    (first, second), verdicts = _tables([errors, 1.2 * errors])
    assert first["rmse_m_high"] > second["rmse_m"]
    assert verdicts == ["holds", "does not hold", "does not hold"]
    assert _tables([errors, 1.2 * rng.permutation(errors)])[1] == ["not settled by 12 runs"] * 3
    assert _tables([errors, errors])[1] == ["does not hold", "does not hold", "holds"]


def test_a_claim_that_turns_on_rare_events_waits_for_its_runs():
    claim = Claim("", "", None, below=1, least_runs=50)
    assert claim.verdict(0.5, 0.6, 49) == claim.verdict(2, 3, 49) == "not settled by 49 runs"
    assert (claim.verdict(0.5, 0.6, 50), claim.verdict(2, 3, 50)) == ("holds", "does not hold")


def test_one_run_or_one_run_with_a_fix_gives_no_interval_and_no_verdict():
    for errors in ([1.0], [1.0, np.nan, np.nan]):
        (row, _), verdicts = _tables([errors, np.multiply(errors, 5)])
        assert for_reading(row) == {"method": "a", "rmse_m": 1.0, "runs": len(errors)}
        assert all(each.startswith(f"not settled by {len(errors)} run") for each in verdicts)
