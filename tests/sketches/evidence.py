"""Statistical assertions. Each fails a correct sketch about once in ten thousand runs."""

import numpy as np
from scipy import stats

SIGNIFICANCE = 1e-4
DEVIATIONS = stats.norm.isf(SIGNIFICANCE / 2)


def assert_rare(events, chance):
    events = list(events)
    assert events
    assert sum(events) <= stats.binom.isf(SIGNIFICANCE, len(events), chance)


def assert_covered(estimates, truth):
    """The intervals hold the truth as often as they claim."""
    estimates = list(estimates)
    risk = 1 - min(estimate.confidence for estimate in estimates)
    assert_rare((not e.lower <= truth <= e.upper for e in estimates), risk)


def assert_mean(samples, expected):
    samples = np.fromiter(samples, float)
    assert abs(samples.mean() - expected) <= DEVIATIONS * stats.sem(samples)


def assert_frequencies(observed, shares):
    expected = np.asarray(shares) / np.sum(shares) * np.sum(observed)
    assert stats.chisquare(observed, expected).pvalue > SIGNIFICANCE


def assert_relative_error(values, truth, stated):
    """The root mean square error is the stated one at most."""
    squares = (np.fromiter(values, float) / truth - 1) ** 2
    assert squares.sum() <= stated**2 * stats.chi2.isf(SIGNIFICANCE, len(squares))


def twice(keys):
    """A distinct count is capped at the number of rows, which would hide its errors upward."""
    return np.tile(keys, 2)
