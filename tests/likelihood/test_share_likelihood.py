"""The likelihood with a share, and its reference fits."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import oracle
import pytest
import shares
import statsmodels.api as sm
from cases import MODELS, SHAPES, jacobian
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

REFERENCES = json.loads((Path(__file__).parents[1] / "reference" / "shares.json").read_text())


@pytest.mark.parametrize("case", REFERENCES, ids=lambda case: f"{case['data']}-{case['family']}")
def test_reference_fits(case, request, heart):
    if case["data"] == "fan":
        data = request.getfixturevalue("published")("fan")
    else:
        data = heart if case["data"] == "heart" else sm.datasets.randhie.load_pandas().data[:3000]
    fit = (
        MODELS[case["family"]]
        .from_formula(case["formula"], data, **case["keywords"], rounding="down")
        .fit()
    )
    assert_allclose((fit.params - case["params"]) / case["bse"], 0, atol=0.01)
    assert_allclose(fit.bse, case["bse"], rtol=0.01)
    assert fit.converged and fit.llf == pytest.approx(case["llf"], abs=1e-4)


@pytest.mark.parametrize("kind", shares.KEYWORDS)
@pytest.mark.slow
def test_derivatives_and_maximum_with_every_keyword(family, kind):
    frame = shares.lives(family, kind, 150)
    setup = "censored" if family in ("gamma", "lognormal") else "everything"
    model = shares.build(family, kind, setup, frame, **({"df": None} if family == "logt" else {}))
    fit = model.fit()
    at = fit.params.to_numpy() + 0.03

    def loglikes(params):
        return shares.scipy_loglikes(family, kind, setup, frame, params)

    assert_allclose(model.loglikeobs(at), loglikes(at), atol=1e-10)
    assert_allclose(model.score_obs(at), jacobian(loglikes, at), atol=1e-6)
    assert_allclose(model.hessian(at), jacobian(model.score, at), rtol=1e-5, atol=1e-5)
    assert_allclose(jacobian(loglikes, fit.params).sum(axis=0)[fit.bse > 0], 0, atol=1e-5)
    assert list(fit.params.index[-2:]) == [
        f"logit_{kind.replace('hurdle', 'zero')}:{n}" for n in ("Intercept", "u")
    ]


def exact(family, kind, low, high, log_scale, log_shape, logit):
    params, share, rest = (
        (log_scale, mp.exp(log_shape), *SHAPES[family][1:]),
        1 / (1 + mp.exp(-logit)),
        1 / (1 + mp.exp(logit)),
    )

    def main(first, last):
        return mp.exp(oracle.log_interval(family, first, last, *params)) if first <= last else 0

    body = main(max(low, 1), high) / main(1, mp.inf) if kind == "hurdle" else main(low, high)
    return mp.log(share * (high == np.inf if kind == "cure" else low == 0) + rest * body)


INTERVALS = np.array([[0, 0], [1, 1], [2, 2], [0, 1], [1, 30], [2, np.inf], [40, 40]])


@pytest.mark.parametrize("kind", shares.KEYWORDS)
def test_ten_digits_at_extreme_logits_and_scales(family, model, kind):
    keywords = {"exog_cure": 1} if kind == "cure" else {"exog_zero": 1, "hurdle": kind == "hurdle"}
    built = model(INTERVALS[:, 0], upper=INTERVALS[:, 1], **keywords)
    # At the second scale, p(0) is within 1e-30 of 1.
    tiny = -built._family.quantile(np.array([-72.0]), True, SHAPES[family]).item()
    for log_scale, logit in [(1.0, 40), (tiny, -40), (tiny, 0.3), (6.0, -40)]:
        params, at = (
            [log_scale, *SHAPES[family], logit],
            (log_scale, np.log(SHAPES[family][0]), logit),
        )
        with mp.workdps(80):
            expected = [float(exact(family, kind, *row, *map(mp.mpf, at))) for row in INTERVALS]
        # The log-t needs a log scale below -1e4, where its log tails agree to six digits.
        rtol = 1e-9 if log_scale < -1e4 else 1e-10
        assert_allclose(built.loglikeobs(params), expected, rtol=rtol, atol=1e-60)
        assert np.isfinite(built.hessian(params)).all()


@pytest.mark.parametrize("kind", shares.KEYWORDS)
@pytest.mark.parametrize("at", [(1.0, -0.5, 40.0), (-4.0, -0.5, -40.0), (9.0, -0.5, -2.0)])
def test_derivatives_in_high_precision(kind, at):
    keywords = {"exog_cure": 1} if kind == "cure" else {"exog_zero": 1, "hurdle": kind == "hurdle"}
    model = bsm.DiscreteBS(INTERVALS[:, 0], upper=INTERVALS[:, 1], exog_shape=1, **keywords)
    _, score, hessian = oracle.derivatives(
        lambda *p: sum(exact("bs", kind, *row, *p) for row in INTERVALS), at
    )
    assert_allclose(model.score(at), score, rtol=1e-9)
    assert_allclose(model.hessian(at), hessian, rtol=1e-9, atol=1e-12)
