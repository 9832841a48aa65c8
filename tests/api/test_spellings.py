"""statsmodels' names for what the library has under names of its own."""

import numpy as np
import pytest
import shares
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import bsd_statsmodels as bsm


@pytest.mark.parametrize("kind", ["zero", "hurdle"])
def test_the_parts_of_a_model_with_zeros(kind):
    frame = shares.lives("bs", kind)
    fit = bsm.discrete_bs("y ~ x", frame, **shares.KEYWORDS[kind]).fit()
    intercept, slope, alpha, *logit = fit.params
    main = bsm.bsd(alpha, np.exp(intercept + slope * frame.x[:3].to_numpy()))
    share = special.expit(logit[0] + logit[1] * frame.u[:3])
    expected = {
        "mean-main": main.mean(),
        "prob-main": 1 - share,
        "prob-zero": share + (kind == "zero") * (1 - share) * main.pmf(0),
    }
    for which, values in expected.items():
        assert_allclose(fit.predict(frame[:3], which=which), values)
    inside, outside = (fit.get_prediction(frame[:1], which=w) for w in ("share", "prob-main"))
    for method in ("wald", "profile"):
        limits = outside.conf_int(method=method)
        assert_allclose(limits, 1 - inside.conf_int(method=method)[:, ::-1], rtol=1e-5)


def test_without_a_share(strikes):
    fit = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    assert_allclose(fit.predict(which="prob-zero"), fit.predict(which="prob", y_values=0))
    assert_array_equal(fit.resid_deviance, fit.get_residuals("deviance"))
    assert np.corrcoef(fit.resid_deviance, fit.resid_quantile)[0, 1] < -0.9
    means = fit.get_prediction()
    assert_array_equal(means.conf_int(method="delta"), means.conf_int(method="wald"))
    with pytest.raises(ValueError, match="'prob-main' needs a model with zero_formula"):
        fit.predict(which="prob-main")
    with pytest.raises(ValueError, match=r"y_values= goes with .* not 'prob-zero'"):
        fit.predict(which="prob-zero", y_values=1)
