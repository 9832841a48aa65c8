"""What objects show at a prompt and in a notebook."""

import pytest
from cases import lives

import bsd_statsmodels as bsm


@pytest.fixture(scope="module")
def fit():
    frame = lives("bs", 60)
    frame["g"] = frame.g.map({"a": "<b>", "b": "a_b & 5%", "c": "$x$"})
    return bsm.discrete_bs(
        "seen ~ 0 + g + x", frame.set_index(frame.g.rename("row")), event="failed", rounding="down"
    ).fit()


#: Each object, what its text must hold, and whether it has a table with the labels.
SHOWN = {
    "model": (lambda r: r.model, "DiscreteBS('seen ~ 0 + g + x', 60 units, ", False),
    "results": (lambda r: r, "g[a_b & 5%]", True),
    "prediction": (lambda r: r.get_prediction(which="quantile", q=[0.1, 0.5]), "predicted", True),
    "effects": (lambda r: r.get_margeff(), "dy/dx", True),
    "effects by row": (lambda r: r.get_margeff(at="all"), "at='all'", True),
    "influence": (lambda r: r.get_influence(False), "cooks_d", True),
    "bootstrap": (lambda r: r.bootstrap(5, rng=0), "5 replicates, 0 failed", True),
    "envelope": (lambda r: r.envelope(n_sim=39, rng=0), "observed", True),
    "pairwise": (lambda r: r.t_test_pairwise("g"), "<b>", True),
    "test_fit": (lambda r: r.test_fit(9, 0), "n_sim=9", False),
    "score_test": (lambda r: r.score_test("z"), "df=1", False),
    "terms": (lambda r: r.wald_test_terms(), "P>F", False),
    "t_test": (lambda r: r.t_test("x = 0"), "coef", False),
    "distribution": (lambda r: r.get_distribution(), "bsd(alpha=", False),
    "bsd": (lambda r: bsm.bsd, "bsd(alpha, beta)", False),
}


@pytest.mark.parametrize("name", SHOWN)
def test_short_and_useful(fit, name):
    make, words, has_table = SHOWN[name]
    thing = make(fit)
    text = repr(thing)
    assert words in text and " at 0x" not in text and len(text.splitlines()) < 70
    if has_table:
        html = thing._repr_html_()
        assert "<table" in html and "<b>" not in html and "&lt;b&gt;" in html


def test_a_failure_shows_with_the_estimates():
    assert "no finite maximum" in repr(bsm.DiscreteBS([5, 5, 5]).fit(warn_convergence=False))
