"""Shares at the edges: estimates of 0, separation, short follow-up and refusals."""

import numpy as np
import pandas as pd
import pytest
import shares
from global_maximum import share_contest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm


def assert_is_plain(fit, plain, new):
    size = len(plain.params)
    assert fit.converged and fit.llf == pytest.approx(plain.llf, abs=1e-8)
    assert_allclose([fit.params[:size], fit.bse[:size]], [plain.params, plain.bse], rtol=1e-6)
    assert fit.bse[size:].isna().all() and "estimated as 0" in fit.notes[0]
    assert not fit.predict(new, which="share").any()


def test_a_cure_share_of_zero_is_the_plain_fit(heart):
    fit, plain = (
        bsm.discrete_weibull(
            "survival ~ age", heart, event="censors", cure_formula=terms, rounding="down"
        ).fit(cov_type="HC0")
        for terms in ("~ 1", None)
    )
    assert_is_plain(fit, plain, heart)
    assert_allclose(
        *(r.get_prediction(heart, which="median").summary_frame() for r in (fit, plain)), rtol=1e-6
    )
    assert bsm.lr_test(plain.model.fit(), fit.model.fit()).pvalue == 1
    assert fit.aic == pytest.approx(plain.aic + 2)
    assert (fit.bootstrap(20, rng=0).params.iloc[:, -1] > -10).any()  # refits can leave the bound


@pytest.mark.parametrize(
    ("terms", "hurdle"), [("~ 1", False), ("~ z + g", False), ("~ 0 + g", True)]
)
@pytest.mark.slow
def test_no_zeros_give_a_share_of_zero(d, model, terms, hurdle):
    fit = model.from_formula("y ~ x", d, zero_formula=terms, hurdle=hurdle).fit()
    plain = model.from_formula("y ~ x", d, entry=int(hurdle)).fit()
    assert_is_plain(fit, plain, d)


@pytest.mark.parametrize("kind", shares.KEYWORDS)
@pytest.mark.parametrize("everyone", [False, True])
def test_separation_names_its_level(kind, everyone):
    frame = shares.lives("bs", kind, 300).assign(entry=0)
    atom = ~frame.failed if kind == "cure" else frame.seen == 0
    frame = frame[(frame.g != "a") | (atom == everyone)]
    keywords = {
        name: value if name == "hurdle" else "~ g" for name, value in shares.KEYWORDS[kind].items()
    }
    finding = (
        f"separation in the share, as {'all' if everyone else 'none'} of the rows with g = 'a'"
    )
    with pytest.warns(ConvergenceWarning, match=finding):
        fit = bsm.discrete_bs("seen ~ x", frame, event="failed", **keywords).fit()
    assert fit.bse[:3].notna().all() and fit.bse[3:].isna().all()


@pytest.mark.slow
def test_short_follow_up_is_noted(published):
    keywords = {"event": "failed", "cure_formula": "~ 1"}
    fans = bsm.discrete_bs("hours ~ 1", published("fan"), freq_weights="count", **keywords).fit()
    assert "too short to tell a cure from a long tail: 43%" in str(fans.summary())
    assert (
        not bsm.discrete_bs("seen ~ x", shares.lives("bs", "cure"), entry="entry", **keywords)
        .fit()
        .notes
    )


def test_likelihood_ratios(heart):
    def fit(formula, **keywords):
        return bsm.discrete_bs(formula, heart, event="censors", **keywords, rounding="down").fit()

    plain, cure = fit("survival ~ age"), fit("survival ~ age", cure_formula="~ 1")
    test, both = bsm.lr_test(plain, cure), bsm.lr_test(fit("survival ~ 1"), cure)
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (cure.llf - plain.llf), 1) / 2)
    assert both.pvalue == pytest.approx(stats.chi2.sf(both.statistic, [1, 2]).mean())
    assert cure.llnull == pytest.approx(fit("survival ~ 1", cure_formula="~ 1").llf)
    with pytest.raises(ValueError, match="are nested"):
        bsm.vuong_test(plain, cure)


def test_likelihood_ratios_without_a_mixture():
    frame = shares.lives("bs", "zero")

    def fit(formula="y ~ x", **keywords):
        return bsm.discrete_bs(formula, frame, **keywords).fit(use_t=False)

    with pytest.warns(ValueWarning, match=r"chi-square\(2\)"):
        tests = [bsm.lr_test(fit(), fit(zero_formula="~ u"))]
    tests += [bsm.lr_test(fit(zero_formula="~ 1"), fit(zero_formula="~ u"))]
    tests += [bsm.lr_test(fit("y ~ 1"), fit("y ~ 1", hurdle=True))]
    for test in tests:
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, test.df), abs=0)
    for small in (fit(), fit(zero_formula="~ 1")):
        with pytest.raises(ValueError, match="not nested"):
            bsm.lr_test(small, fit(zero_formula="~ u", hurdle=True))
        assert np.isfinite(bsm.vuong_test(small, fit(hurdle=True)).statistic)


def test_notes_name_the_keyword_that_helps(published):
    counts = np.r_[np.zeros(70), np.arange(1, 31)]
    with pytest.warns(ConvergenceWarning, match="exog_zero=1 or hurdle=True"):
        bsm.DiscreteBS(counts).fit()
    with pytest.warns(ConvergenceWarning, match="zero_formula='~ 1' or hurdle=True"):
        bsm.discrete_bs("y ~ 1", {"y": counts}).fit()
    assert bsm.DiscreteBS(counts, exog_zero=1).fit().converged
    with pytest.warns(ConvergenceWarning, match="cure_formula='~ 1'"):
        bsm.discrete_bs("hours ~ 1", published("fan"), event="failed", freq_weights="count").fit()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"zero_formula": "~ 1", "entry": 1}, "Every row has an entry above 0"),
        ({"hurdle": True, "entry": 2}, "Every row has an entry above 0"),
        ({"cure_formula": "~ 1", "event": 1}, "No unit is still running"),
        ({"exog_zero": 1, "zero_formula": "~ 1"}, "not both"),
        ({"zero_formula": "y ~ z"}, "takes no response"),
        ({"zero_formula": "~ z + I(2 * z)"}, "collinear"),
        ({"hurdle": "~ z"}, "True or False"),
        ({"exog_infl": 1}, "exog_zero"),
    ],
)
def test_pairs_without_meaning(d, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bsm.discrete_bs("y ~ x", d, **keywords)


@pytest.mark.parametrize("kind", shares.KEYWORDS)
def test_no_rival_beats_the_fit(kind):
    # Other starts beat the first ascent on these: another mode, a ridge, or a step in the share.
    for seed in {"zero": (98, 239), "hurdle": (61, 143), "cure": (76, 169)}[kind]:
        converged, margin = share_contest(kind, seed, starts=2)
        assert margin < (1e-6 if converged else 1e-3)


def test_a_share_of_zero_reads_as_zero():
    frame = pd.DataFrame({"y": np.arange(20, 60), "u": np.arange(40) % 3})
    fit = bsm.discrete_bs("y ~ 1", frame, zero_formula="~ u").fit()
    table = fit.summary2().tables[1]
    assert fit.params.iloc[2] == -1000 and list(table.index) == ["Intercept", "alpha", "zero share"]
    assert table.iloc[2, 0] == 0 and "1000" not in str(fit.summary().tables[1])


@pytest.mark.parametrize("hurdle", [False, True])
@pytest.mark.parametrize("copies", [15, 120])
def test_a_share_of_0_does_not_depend_on_the_number_of_rows(d, hurdle, copies):
    rows = d.assign(y=d.y + 1)
    few, many = (
        bsm.discrete_bs("y ~ x", data, zero_formula="~ 1", hurdle=hurdle).fit()
        for data in (rows, pd.concat([rows] * copies))
    )
    assert many.converged and many.notes == few.notes and "share is estimated as 0" in few.notes[0]
    assert_allclose(many.params, few.params, rtol=1e-6)
