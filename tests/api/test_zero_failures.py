"""The bound from a test that every unit passed."""

import numpy as np
import oracle
import pandas as pd
import pytest
from fatigue import SHAPES

import bsd_statsmodels as bsm


def test_published_bounds():
    test = {"times": [500, 1000], "freq_weights": [10, 5]}
    assert bsm.zero_failure_bound(**test, shape=2) == pytest.approx(513.592, abs=1e-3)
    bound = bsm.zero_failure_bound(**test, shape=0.5, model=bsm.DiscreteBS)
    assert bound == pytest.approx(606.292, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
@pytest.mark.parametrize("count", [1, 10**6])
def test_all_survive_with_probability_alpha(family, model, unit, count):
    times, shapes = unit * np.array([0, 30, 45.5, 200]), SHAPES[family]
    bound = bsm.zero_failure_bound(
        times, shape=shapes, q=0.01, alpha=0.1, freq_weights=count, model=model
    )
    law = oracle.Continuous(
        family, bound / oracle.Continuous(family, 1.0, *shapes).ppf(0.01), *shapes
    )
    assert count * np.log1p(-law.cdf(times[1:])).sum() == pytest.approx(np.log(0.1))


def test_weights_follow_their_labels():
    test = pd.DataFrame({"hours": [500, 1000], "count": [10, 5]})
    bound = bsm.zero_failure_bound(test.hours, freq_weights=test["count"][::-1], shape=2)
    assert bound == bsm.zero_failure_bound([500, 1000], freq_weights=[10, 5], shape=2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"times": [5, -1]}, "from 0 on"),
        ({"times": [5, np.nan]}, "from 0 on"),
        ({"times": []}, "No unit has run"),
        ({"times": [[1, 2], [3, 4]]}, "one column"),
        ({"freq_weights": [1, -1]}, "negative"),
        ({"freq_weights": [1, 2, 3]}, "freq_weights"),
        ({"shape": 0}, "above 0"),
        ({"model": bsm.DiscreteLogT}, r"pair \(sigma, df\)"),
        ({"model": bsm.DiscreteLogPE, "shape": (1, 1e-3)}, "power must be from"),
        ({"q": 10}, "q must"),
        ({"model": "weibull"}, "is a class"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises((ValueError, TypeError), match=words):
        bsm.zero_failure_bound(**{"times": [5, 6], "shape": 2} | keywords)


def test_a_model_without_failures_names_it():
    with pytest.raises(ValueError, match="zero_failure_bound"):
        bsm.DiscreteWeibull([5, 6, 7], event=[0, 0, 0])
