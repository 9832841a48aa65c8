"""What is too large is refused before the work, and what is not takes no more than it must."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.contrast import t_test_multi

import bsd_statsmodels as bsm


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def many_levels(count):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.integers(5, 50, 4 * count), "g": np.arange(4 * count) % count})
    return bsm.discrete_bs("y ~ C(g)", frame).fit()


@pytest.mark.slow
def test_pairwise_tests_take_memory_as_the_levels_squared():
    fits = many_levels(30), many_levels(90)
    small, large = (peak_bytes(lambda fit=fit: fit.t_test_pairwise("C(g)")) for fit in fits)
    assert large < 11 * small
    tests = fits[0].t_test_pairwise("C(g)", ["hs", "fdr_bh"])
    theirs = t_test_multi(
        fits[0], tests.contrasts, ["hs", "fdr_bh"], contrast_names=tests.contrast_labels
    )
    pd.testing.assert_frame_equal(tests.result_frame, theirs)


def test_a_pair_that_is_tied_is_no_test(strikes):
    fit = bsm.discrete_bs("duration ~ group", strikes).fit_constrained("group[T.b] = 0")
    table = fit.t_test_pairwise("group", "bonferroni").result_frame
    assert_allclose(table["pvalue-bonferroni"], np.minimum(2 * table["P>|t|"], 1))


@pytest.mark.parametrize(
    "terms",
    [
        "bs(x, df=100000)",
        "bs(x, 100000)",
        "cr(x, df=10**6)",
        "bs(x, knots=np.linspace(-1, 1, 10**5))",
        "bs(x, df=150):bs(z, df=150):bs(age, df=150)",
    ],
)
def test_wide_terms_are_refused_before_they_are_built(d, engine, terms):
    def build():
        with pytest.raises(ValueError, match=r"columns.*limit"):
            bsm.discrete_bs(f"y ~ {terms}", d)

    assert peak_bytes(build) < 3e7


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, n: fit.get_prediction([[1]]).conf_int(obs=True, n_sim=n),
        lambda fit, n: fit.get_prediction([[1]]).summary_frame(n_sim=n),
        lambda fit, n: fit.profile_conf_int(n_sim=n),
        lambda fit, n: fit.forecast(5, n_sim=n),
        lambda fit, n: fit.bootstrap(n),
        lambda fit, n: fit.test_fit(n),
        lambda fit, n: fit.plot_qq(n_sim=n),
        lambda fit, n: fit.simulate(n),
        lambda fit, n: fit.get_rootogram(n),
        lambda fit, n: fit.predict(which="sf", y_values=range(n)),
        lambda fit, n: fit.t_test(np.ones((n // 10**4, 2))),
        lambda fit, n: fit.wald_test(np.ones((n // 10**4, 2))),
    ],
)
def test_a_billion_of_anything_is_refused(call):
    with pytest.raises(ValueError, match="past the limit"):
        call(bsm.DiscreteBS([3, 9, 14, 20, 30], event=[1, 1, 1, 1, 0]).fit(), 10**9)
