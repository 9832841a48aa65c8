"""Every kind of pandas index gives the answers of a plain one, under its own labels."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

ROWS = 60
PLACE = np.arange(ROWS)
DAYS = pd.date_range("2020-03-01", periods=ROWS, tz="Europe/Oslo")
INDEXES = {
    "two levels": pd.MultiIndex.from_arrays([PLACE % 7, PLACE], names=["g", None]),
    "three levels": pd.MultiIndex.from_arrays([list("abc") * 20, DAYS, PLACE], names=list("yqt")),
    "levels with repeats and gaps": pd.MultiIndex.from_arrays([["a", None] * 30, PLACE // 4]),
    "one level": pd.MultiIndex.from_arrays([PLACE[::-1]]),
    "tuples": pd.Index([(i % 7, i) for i in PLACE.tolist()], tupleize_cols=False),
    "text": pd.Index([f"unit {i}" for i in PLACE], name="x"),
    "nullable text": pd.Index([None, *(f"u{i}" for i in PLACE[1:])], dtype="string"),
    "mixed": pd.Index([i if i % 2 else str(i) for i in PLACE.tolist()]),
    "repeats": pd.Index(PLACE // 3),
    "floats": pd.Index(np.r_[np.nan, PLACE[1:] / 2]),
    "flags": pd.Index(PLACE % 2 == 0),
    "nullable": pd.Index([None, *PLACE[1:]], dtype="Int64"),
    "arrow": pd.Index(PLACE + 5, dtype="int64[pyarrow]"),
    "categories": pd.CategoricalIndex(list("abc") * 20),
    "days": DAYS,
    "durations": pd.to_timedelta(PLACE, "h"),
    "periods": pd.period_range("2020Q1", periods=ROWS, freq="Q"),
    "intervals": pd.interval_range(0, ROWS),
    "steps": pd.RangeIndex(500, 500 - 2 * ROWS, -2),
}


@functools.cache
def fitted(kind):
    rng = np.random.default_rng(8)
    data = pd.DataFrame({"x": rng.normal(size=ROWS), "arm": list("ab") * 30, "lot": PLACE // 2})
    life = np.floor(20 * np.exp(0.4 * data.x + 0.4 * rng.normal(size=ROWS)))
    data = data.assign(y=life.clip(upper=40), ended=life < 40, x=data.x.mask(PLACE == 5))
    data = data.set_axis(INDEXES.get(kind, data.index))
    model = bsm.discrete_weibull("y ~ x + arm", data, PLACE != 9, event=data.ended, rounding="down")
    return model.fit(), data


def drawn(figure):
    lines = [line.get_xydata() for ax in figure.axes for line in ax.lines]
    pyplot.close(figure)
    return np.vstack(lines)


def loaded(res, **keywords):
    res.save(file := io.BytesIO(), **keywords)
    return bsm.load(io.BytesIO(file.getvalue()))


def from_arrays(data):
    return bsm.DiscreteBS(
        data.y, data[["x"]].assign(const=1), event=data.ended, missing="drop", rounding="down"
    )


def in_series(data):
    causes = {"a": data.ended & (PLACE % 3 == 0), "b": data.ended & (PLACE % 3 > 0)}
    return bsm.combine_modes(
        {k: bsm.discrete_bs("y ~ x", data, event=v, resolution=0).fit() for k, v in causes.items()}
    )


BY_ROW = {
    "fittedvalues": lambda r, d: r.fittedvalues,
    "residuals": lambda r, d: r.resid_quantile,
    "simulate": lambda r, d: r.simulate(2, 0),
    "predict": lambda r, d: r.predict(which="sf", y_values=[5, 20], entry=d.y // 9),
    "get_prediction": lambda r, d: r.get_prediction().summary_frame(),
    "influence": lambda r, d: r.get_influence().summary_frame(),
    "loaded": lambda r, d: loaded(r).resid_cox_snell,
}
OTHERS = {
    "new rows": lambda r, d: r.get_prediction(
        d.iloc[:8], which="quantile", q=[0.1, 0.5]
    ).summary_frame(),
    "average": lambda r, d: r.get_prediction(d.iloc[:4], average=True, agg_weights=d.y.iloc[:4]).se,
    "contrast": lambda r, d: r.get_contrast(d.iloc[:4], d.iloc[:4].assign(x=0.0)).summary_frame(),
    "effects": lambda r, d: r.get_margeff(by="variable").summary_frame(),
    "evaluate": lambda r, d: r.evaluate(d.iloc[6:], event="ended").loglikeobs,
    "envelope": lambda r, d: r.envelope(n_sim=9, level=0.8, rng=0),
    "cluster": lambda r, d: r.model.fit(cov_type="cluster", cov_kwds={"groups": d.lot}).bse,
    "score_test": lambda r, d: r.score_test(d.lot)[:2],
    "solve_for": lambda r, d: r.solve_for("x", 10),
    "forecast": lambda r, d: r.forecast(5, 0.2, 9, 0),
    "compare": lambda r, d: bsm.compare([r, loaded(r), loaded(r, remove_data=True)]).aic,
    "arrays": lambda r, d: from_arrays(d).fit().resid_pearson,
    "groups": lambda r, d: (
        bsm.discrete_bs("y ~ x", d, groups=d.lot, event="ended", rounding="down").fit().params
    ),
    "modes": lambda r, d: in_series(d).predict(which="median"),
    "survival": lambda r, d: drawn(r.plot_survival(by=d.arm)),
    "diagnostics": lambda r, d: drawn(r.plot_diagnostics(n_sim=39, rng=0)),
    "quantiles": lambda r, d: drawn(r.plot_quantiles("x")),
}
KINDS = [pytest.param(k, marks=[pytest.mark.slow] * (k != "three levels")) for k in INDEXES]


@functools.cache
def expected(name):
    return (BY_ROW | OTHERS)[name](*fitted("plain"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:.*beyond the longest in the data")
@pytest.mark.slow
def test_every_method(kind):
    res, data = fitted(kind)
    for name, call in (BY_ROW | OTHERS).items():
        found = call(res, data)
        assert_allclose(found, expected(name), rtol=1e-9, err_msg=name)
        if name in BY_ROW:
            assert labels(found.index) == labels(data.index.delete([5, 9])), name


def labels(index):
    values = index.to_frame().to_numpy(dtype=object)
    return np.where(pd.isna(values), "", values).tolist()


def test_a_total_is_seen_in_any_level():
    data = fitted("plain")[1].set_axis([["plant"] * (ROWS - 1) + ["Total"], PLACE])
    data = data.assign(y=[*data.y[:-1], data.y[:-1].sum()])
    with pytest.raises(ValueError, match="says 'Total'"):
        bsm.discrete_bs("y ~ x", data)


def test_a_plot_keeps_the_rows_whose_labels_are_large_floats():
    data = fitted("plain")[1].dropna()

    def lines(frame):
        model = bsm.discrete_weibull("y ~ x", frame, upper=frame.y + 3, rounding="down")
        return drawn(model.fit().plot_quantiles("x"))

    assert_allclose(lines(data.set_axis(data.index + 1e6)), lines(data))
