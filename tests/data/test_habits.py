"""Habits from R and spreadsheets get a warning or an error that says what to write."""

import pickle
import unicodedata

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("I(age^2)", r"Write \*\*"),
        ("x + age^2", r"\*\*"),
        ("np.log(age^2)", r"Write \*\*"),
        ("age + age**2", r"I\(age\*\*2\)"),
        ("np.log(age) ** 3", r"I\(np.log\(age\)\*\*3\)"),
        ("z + (x)**2", r"I\(x\*\*2\)"),
        ("z + x*x", r"I\(x\*\*2\)"),
        ("g:x:x", r"I\(x\*\*2\)"),
    ],
)
def test_powers(d, engine, terms, advice):
    with pytest.raises(ValueError, match=advice):
        bsm.discrete_bs(f"y ~ {terms}", d)
    with pytest.raises(ValueError, match=advice):
        bsm.discrete_bs("y ~ 1", d, shape_formula=f"~ {terms}")


def test_a_random_effect_is_not_a_bitwise_or(d):
    with pytest.raises(ValueError, match='groups="age"'):
        bsm.discrete_bs("y ~ x + (1|age)", d)


def test_habits_are_seen_in_dask(d):
    data = pytest.importorskip("dask.dataframe").from_pandas(d, 2)
    with pytest.raises(ValueError, match=r"Write \*\*"):
        bsm.distributed.fit("y ~ I(age^2)", data, client="sync")
    with pytest.raises(ValueError, match=r"Write \*\*"):
        bsm.distributed.fit("y ~ I(x^2)", data, client="sync")


@pytest.mark.parametrize(
    "terms",
    [
        "(x + z + g)**2",
        "I(age**2) + I(x*x)",
        "I((x > 0) ^ (z > 0)) + I((x > 1) | flag)",
        "np.log(age):np.log(age + 9)",
        "Q('a^2') + I(g == 'a|b**2')**1 - I(g == 'a|b**2')",
    ],
)
def test_what_is_meant_passes(d, engine, terms):
    assert bsm.discrete_bs(f"y ~ {terms}", d.assign(flag=d.z > 0, **{"a^2": d.x})).fit().converged


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("y ~ I(x^2)", r"Write \*\*"),
        ("y ~ x + (1|g)", 'groups="g"'),
        ("y ~ (1 + x || g)", 'groups="g"'),
        ("y ~ np.abs(ph.ecog)", r'Q\("ph.ecog"\)'),
        ("y ~ np.abs(age.group)", r'Q\("age.group"\)'),
        ("y ~ x + max load", r'Q\("max load"\)'),
        ("y ~ factor(age)", r"C\(\.\.\.\)"),
        ("y ~ as.factor(age)", r"C\(\.\.\.\)"),
        ("y ~ sqrt(age)", "np.sqrt"),
        ("y ~ x + offset(z)", "offset="),
        ("y ~ x + strata(g)", "shape_formula="),
        ("y ~ .", "List them"),
        ("Surv(y, e) ~ x", 'discrete_bs\\("y ~ x", data, event="e"\\)'),
        ("Surv(age, y, event=e == 2) ~ x", r'"y ~ x", data, entry="age", event=data.eval'),
    ],
)
def test_errors_say_what_to_write(d, engine, formula, advice):
    with pytest.raises(ValueError, match=advice):
        bsm.discrete_bs(formula, d.assign(**{"ph.ecog": d.x, "age.group": d.z, "max load": d.z}))


def test_dotted_names_under_patsy(d):
    with pytest.raises(ValueError, match=r'Q\("ph.ecog"\)'):
        bsm.discrete_bs("y ~ ph.ecog", d.assign(**{"ph.ecog": d.x}))
    with pytest.raises(ValueError, match=r'Q\("x.T"\)'):
        bsm.discrete_bs("y ~ x.T", d.assign(**{"x.T": d.z}))


def test_keywords_in_the_wrong_call(d):
    with pytest.raises(TypeError, match=r"discrete_weibull\('y ~ x', data, event='e'\).fit"):
        bsm.discrete_weibull("y ~ x", d).fit(event_col="e")
    with pytest.raises(TypeError, match=r"DiscreteBS\(endog, exog, event=...\).fit"):
        bsm.DiscreteBS(d.y).fit(event=d.x > 0)
    with pytest.raises(TypeError, match=r"\.fit\(cov_type="):
        bsm.discrete_bs("y ~ x", d, cov_type="HC0")
    with pytest.raises(TypeError, match="Did you mean 'event'"):
        bsm.discrete_bs("y ~ x", d, status="e")


@pytest.mark.parametrize(
    "pair",
    [
        ("A", "a"),
        ("é", unicodedata.normalize("NFD", "é")),
        ("a b", "a  b"),
        ("New", "Ne\tw."),
        ("ab", "a\u200bb"),
    ],
)
def test_levels_that_look_alike(d, engine, pair):
    d["g"] = np.where(d.g == "a", *pair)
    with pytest.warns(ValueWarning, match="look alike") as caught:
        assert bsm.discrete_bs("y ~ C(g)", d).exog.shape[1] == 2
    assert all(repr(level) in str(caught[0].message) for level in pair)


@pytest.mark.parametrize(
    "use",
    [
        lambda d: bsm.discrete_bs("y ~ x", d, groups="lot"),
        lambda d: bsm.DiscreteBS(d.y).fit(cov_type="cluster", cov_kwds={"groups": d.lot}),
        lambda d: bsm.discrete_bs("y ~ x", d).fit().get_survival(by="lot"),
    ],
    ids=["groups", "clusters", "by"],
)
def test_other_labels_that_look_alike(d, use):
    with pytest.warns(ValueWarning, match="look alike: 'Lot 1' and 'lot1'"):
        use(d.assign(lot=np.resize(["Lot 1", "Lot 2", "Lot 3", "lot1"], len(d))))


def test_the_summary_counts_dropped_rows(d):
    gappy = d.assign(x=d.x.mask(d.index < 30), one=1.0)
    fits = [
        bsm.discrete_bs("y ~ x", gappy, subset=d.index < 150).fit(),
        bsm.DiscreteBS(d.y, gappy[["one", "x"]], missing="drop").fit(),
    ]
    fits[0].remove_data()
    for fit in (*fits, pickle.loads(pickle.dumps(fits[0]))):
        assert "30 rows were dropped" in str(fit.summary())
        assert "30 rows were dropped" in str(fit.summary2())
    assert "dropped" not in str(bsm.discrete_bs("y ~ x", d, subset=d.x > 0).fit().summary())
    data = pytest.importorskip("dask.dataframe").from_pandas(gappy, 2)
    assert "30 rows were" in bsm.distributed.fit("y ~ x", data, client="sync").notes[-1]


def test_the_levels_of_a_categorical_may_differ_in_case(d):
    genotype = pd.Categorical(np.resize(["AA", "Aa", "aa"], len(d)))
    assert bsm.discrete_bs("y ~ C(type)", d.assign(type=genotype)).df_model == 2
    assert bsm.discrete_bs("y ~ x", d.assign(type=genotype), groups="type").df_model == 1
    with pytest.warns(ValueWarning, match="look alike: 'AA' and 'aa'"):
        bsm.discrete_bs("y ~ type", d.assign(type=np.resize(["AA", "b", "aa"], len(d))))
