"""Designs that hold their factors as codes behave as dense ones do."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bsd_statsmodels as bsm
from bsd_statsmodels._utils.arrays import BLOCK
from bsd_statsmodels.data.formula import compact
from bsd_statsmodels.likelihood.factored import Factored


def table(rows=400, levels=14):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=rows),
            "year": rng.integers(2000, 2020, rows),
            "g": np.array([f"g{i}" for i in range(levels)], dtype=object)[
                rng.integers(levels, size=rows)
            ],
            "h": rng.integers(3, size=rows),
            "w": rng.integers(3, size=rows),
        }
    )
    return frame.assign(y=np.floor(np.exp(2 + 0.3 * frame.x + 0.5 * rng.normal(size=rows))))


def both(monkeypatch, formula, frame, **keywords):
    dense = bsm.discrete_bs(formula, frame, **keywords)
    monkeypatch.setattr(compact, "_SMALL", 0)
    factored = bsm.discrete_bs(formula, frame, **keywords)
    assert isinstance(factored._sample.rows.design("scale"), Factored)
    return dense, factored


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("y ~ x + g + C(h)", {"freq_weights": "w", "shape_formula": "~ g"}),
        ("y ~ 0 + g", {"shape_formula": "~ x", "hurdle": True}),
        ("y ~ year + I(year**2) + C(g, Sum)", {}),
        ("y ~ x * g + bs(year, df=3)", {"drop_cols": ["g[T.g3]"]}),
        ("y ~ g:C(h)", {"groups": "year"}),
    ],
)
@pytest.mark.slow
def test_the_same_fit(monkeypatch, engine, formula, keywords):
    dense, factored = both(monkeypatch, formula, table(), **keywords)
    assert "exog" not in vars(factored) and factored.exog_names == dense.exog_names
    assert_array_equal(factored.exog, dense.exog)
    ours, theirs = factored.fit(), dense.fit()
    assert_allclose(
        [*ours.params, *ours.bse, ours.llf], [*theirs.params, *theirs.bse, theirs.llf], 1e-6, 1e-9
    )


def test_the_same_fit_with_long_blocks(monkeypatch):
    frame = table(9000, 110)
    factored = bsm.discrete_bs("y ~ x + g", frame, shape_formula="~ x", freq_weights="w").fit()
    monkeypatch.setattr(compact, "_SMALL", np.inf)
    dense = bsm.discrete_bs("y ~ x + g", frame, shape_formula="~ x", freq_weights="w").fit()
    assert factored.model._sample.rows.design("scale").block_rows > len(frame) > BLOCK
    assert_allclose([*factored.params, *factored.bse], [*dense.params, *dense.bse], 1e-6, 1e-9)


def test_what_follows_a_fit(monkeypatch):
    dense, factored = both(monkeypatch, "y ~ x + g", table())
    ours, theirs = pickle.loads(pickle.dumps(factored.fit())), dense.fit()
    assert ours._fit.sample.design_hashes() == theirs._fit.sample.design_hashes()
    for call in (
        lambda r: r.get_prediction(which="median").summary_frame(),
        lambda r: r.bootstrap(3, rng=0).params,
        lambda r: r.model.fit(cov_type="HC0").bse,
        lambda r: r.get_influence(False).cooks_distance,
        lambda r: r.model.data.orig_exog,
    ):
        assert_allclose(call(ours), call(theirs), rtol=1e-7)


@pytest.mark.parametrize(
    "formula", ["y ~ g + I(1.0 * (g == 'g1'))", "y ~ g + x + I(2 * x)", "y ~ g + I(1 / (h - 1))"]
)
def test_the_same_refusals(monkeypatch, formula):
    messages = []
    for small in (compact._SMALL, 0):
        monkeypatch.setattr(compact, "_SMALL", small)
        with pytest.raises(ValueError, match=r"collinear|inf") as raised:
            bsm.discrete_bs(formula, table())
        messages.append(str(raised.value))
    assert messages[0] == messages[1]


def test_no_dense_design_is_held():
    frame = table(70_000, 100)
    tracemalloc.start()
    fit = bsm.discrete_bs("y ~ x + g", frame).fit()
    median, peak = fit.predict(which="median"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * 70_000 * 101 * 8 and median.notna().all()
    assert_allclose(fit.model.score(fit.params) * fit.bse, 0, atol=1e-6)
