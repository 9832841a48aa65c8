"""Data as people bring it: the clean fit, or a message with the cause and the cure."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from cases import FIXED, lives
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning

import bsd_statsmodels as bsm


@pytest.fixture
def frame():
    frame = lives("bs", 60).assign(event=lambda f: f.failed.astype(int))
    frame.loc[100, "y"] = 255
    return frame


@pytest.fixture
def params(family, model):
    def fit(data, formula="y ~ x + g", **keywords):
        fit = model.from_formula(
            formula, data, **keywords, **FIXED.get(family, {}), rounding="down"
        ).fit()
        return np.r_[fit.params, fit.nobs]

    return fit


def test_responses_of_any_type(frame, params):
    whole, expected = frame.y.astype(int), params(frame)
    for values in (
        *(
            whole.astype(kind)
            for kind in (int, "Int64", "uint8", object, "float32", "category", "Float64")
        ),
        " " + whole.astype(str),
        whole.map(Decimal),
        whole / 1000 * 1000 * (1 - 2e-16),
    ):
        assert_allclose(params(frame.assign(y=values)), expected, rtol=1e-12)


def test_rounding_error_is_forgiven(model):
    assert model([1.001 * 1000, 5, 70, 300]).endog[0] == 1001
    assert model([2**53, 5, 70, 300]).endog[0] == 2**53


@pytest.mark.parametrize(
    ("value", "shown", "remedy"),
    [
        (12.5, "12.5", "resolution=0"),
        (1e12 + 0.5, "1000000000000.5", "resolution=0"),
        (-1, "-1", "NaN"),
        (np.inf, "inf", "event=0"),
        ("1,234", "'1,234'", 'thousands=","'),
        ("12 days", "'12 days'", "units"),
        ("?", "'?'", "na_values"),
        (2**53 + 1, "9007199254740993", "coarser"),
    ],
)
def test_bad_responses(frame, model, value, shown, remedy):
    values = frame.y.astype(int).tolist()
    values[4] = value
    bad = frame.assign(y=values)
    for build in (lambda: model.from_formula("y ~ x", bad), lambda: model(bad.y)):
        with pytest.raises(ValueError) as error:
            build()
        assert f"Column 'y' has {shown} in row 112" in str(error.value) and remedy in str(
            error.value
        )


def test_durations_dates_and_flags_are_not_counts(frame, model):
    for values, remedy in (
        (pd.to_timedelta(frame.y, "D"), "dt.days"),
        (pd.to_datetime(frame.y, unit="D"), "dt.days"),
        (frame.failed, "event="),
    ):
        with pytest.raises(ValueError, match=f"Column 'y' has .* in row 100.*{remedy}"):
            model.from_formula("y ~ x", frame.assign(y=values))


def test_text_covariates_that_are_numbers(frame, model, engine):
    rounded = frame.x.round()
    with pytest.raises(ValueError, match=r"'x'.*decimal="):
        model.from_formula("y ~ x", frame.assign(x=(rounded / 4).astype(str).str.replace(".", ",")))
    gap = frame.assign(x=rounded.astype(str).mask(frame.index == 103, "n/a"))
    with pytest.raises(ValueError, match=r"'x'.*na_values=\['n/a'\]"):
        model.from_formula("y ~ x", gap)
    assert model.from_formula("y ~ C(x)", gap).exog.shape[1] == gap.x.nunique()


def test_event_codes(frame, model, params):
    for values, found, cure in (
        (frame.event + 1, r"\[1, 2\]", "2 for a failure"),
        (frame.event.map({1: "Failed", 0: "Censored"}), r"\['Censored', 'Failed'\]", "== 'Failed'"),
    ):
        with pytest.raises(ValueError, match=f"'event'.*{found}.*{cure}"):
            model.from_formula("y ~ x", frame.assign(event=values), event="event")
    expected = params(frame, event="event")
    for values in (
        frame.failed,
        frame.failed.astype("boolean"),
        frame.failed.astype(str).str.upper(),
    ):
        assert_allclose(params(frame, event=values), expected)


@pytest.mark.parametrize("family", ["bs"])  # reading a frame does not involve the family
def test_untidy_frames_give_the_clean_fit(frame, params, engine):
    frame = frame[["y", "x", "g", "w"]]
    formula = "y ~ center(x) + g + I(w ** 6)"
    expected = params(frame, formula)
    gappy = frame.reindex([*frame.index, 1, 2]).sort_index()
    variants = [
        gappy,
        gappy.convert_dtypes(),
        gappy.astype(object),
        gappy.assign(g=gappy.g.fillna("  ")),
        frame.assign(g=pd.Categorical(frame.g, ["none", "a", "b", "c"])),
        frame.assign(g=frame.g + np.where(frame.x > 0, " ", "")),
        frame.assign(w=frame.w.astype("uint8")),
        pd.concat([frame, pd.DataFrame({"y": [np.nan], "x": [99.0], "g": ["z"], "w": [1]})]),
        {name: list(column) for name, column in frame.items()},
    ]
    for variant in variants:
        assert_allclose(params(variant, formula), expected, rtol=1e-9)
    named = frame.rename(columns={"y": "durée de vie", "x": "é x"})
    assert_allclose(params(named, 'Q("durée de vie") ~ center(Q("é x")) + g + I(w ** 6)'), expected)


def test_arrow_and_polars(frame, params, engine):
    pytest.importorskip("pyarrow")
    polars = pytest.importorskip("polars")
    gappy = frame[["y", "x", "g"]].reindex([*frame.index, 1])
    arrow = gappy.convert_dtypes(dtype_backend="pyarrow")
    for variant in (arrow, gappy.astype({"g": "string[pyarrow]"}), polars.from_pandas(gappy)):
        assert_allclose(params(variant), params(frame), rtol=1e-9)


def test_keywords_align_by_label(frame, params):
    keywords = {"offset": "shift", "event": "event", "freq_weights": "w"}
    keep = frame.z > -0.5
    expected = params(frame[keep], **keywords)
    for form in (lambda c: c.name, lambda c: c[::-1], list, np.asarray, lambda c: c[keep]):
        given = {key: form(frame[name]) for key, name in keywords.items()}
        assert_allclose(params(frame, subset=keep, **given), expected)
    assert_allclose(params(frame, subset=frame.index[keep][::-1], **keywords), expected, rtol=1e-7)
    with pytest.raises(ValueError, match="cannot be aligned"):
        params(frame, offset=frame["shift"].reset_index(drop=True))


@pytest.mark.parametrize("column", ["seen", "x", "z", "shift", "event", "w", "entry"])
def test_a_missing_value_drops_its_whole_row(frame, column):
    keywords = {"offset": "shift", "event": "event", "freq_weights": "w", "entry": "entry"}
    gappy = frame.assign(**{column: frame[column].mask(frame.index == 109)}, const=1.0)
    series = {key: gappy[name] for key, name in keywords.items()} | {"rounding": "down"}
    keywords["rounding"] = "down"
    expected = bsm.discrete_bs("seen ~ x", frame.drop(109), shape_formula="~ z", **keywords).fit()
    arrays = (gappy.seen, gappy[["const", "x"]][::-1])
    for model in (
        bsm.discrete_bs("seen ~ x", gappy, shape_formula="~ z", missing="drop", **keywords),
        bsm.DiscreteBS(*arrays, exog_shape=gappy[["const", "z"]], missing="drop", **series),
    ):
        fit = model.fit()
        assert_allclose(fit.params, expected.params)
        pd.testing.assert_series_equal(fit.resid_quantile, expected.resid_quantile)
    with pytest.raises(MissingDataError, match="row 109"):
        bsm.DiscreteBS(*arrays, exog_shape=gappy[["const", "z"]], **series)
    with pytest.raises(MissingDataError, match="row 109"):
        bsm.discrete_bs("seen ~ x", gappy, shape_formula="~ z", missing="raise", **keywords)


@pytest.mark.parametrize(
    ("change", "formula", "keywords", "message"),
    [
        (lambda f: f[:0], "y ~ x", {}, "no rows"),
        (lambda f: f.assign(x=np.nan), "y ~ x", {}, "column 'x' is empty"),
        (lambda f: f.assign(y=np.nan), "y ~ x", {}, "all 60 have a missing value"),
        (lambda f: f[:2], "y ~ x + z", {}, "too few rows"),
        (None, "y ~ x", {"event": 0}, "All rows are censored"),
        (None, "y ~ x", {"freq_weights": "z"}, "cannot be negative"),
        (None, "y ~ x", {"exposure": "entry"}, "must be positive"),
        (None, "y ~ x", {"upper": 3}, "below the response"),
        (None, "y ~ x", {"entry": 100}, "could not have been seen"),
        (None, "y ~ x", {"entry": 0.5}, "whole number"),
        (None, "y ~ x", {"event": "event", "upper": "high"}, "not both"),
        (None, "y ~ x", {"offset": [1, 2]}, "has 2 rows"),
        (None, "y ~ x", {"offset": "X"}, "Did you mean 'x'"),
        (
            None,
            "y ~ x + z + I(x - 2 * z) + w",
            {},
            r"'I\(x - 2 \* z\)' is a linear combination of 'x', 'z'\.",
        ),
        (None, "y ~ x", {"shape_formula": "~ z + I(2 * z)"}, "collinear"),
        (
            lambda f: f.assign(x=f.x.mask(f.index == 106, np.inf)),
            "y ~ x",
            {},
            "'x' has inf in row 106",
        ),
        (lambda f: f.assign(x=pd.to_datetime(f.y, unit="D")), "y ~ x", {}, "dt.days"),
        (None, "y ~ I(x * 1e200)", {}, "Rescale"),
        (None, "y + w ~ x", {}, "one column"),
        (None, "~ x", {}, "no response"),
        (None, "y ~ 0", {}, "no columns"),
        (None, "y ~ x +* z", {}, "could not be evaluated"),
        (None, "y ~ x", {"subset": "x > 0"}, "boolean mask"),
    ],
)
def test_bad_models(frame, model, change, formula, keywords, message):
    with pytest.raises(ValueError, match=message):
        model.from_formula(formula, change(frame) if change else frame, **keywords)


def test_unknown_keywords(frame, model):
    for build in (
        lambda **k: model(frame.y, **k),
        lambda **k: model.from_formula("y ~ x", frame, **k),
    ):
        with pytest.raises(TypeError, match=r"'ofset'.*Did you mean 'offset'"):
            build(ofset=frame.z)


def test_collinearity_is_found_among_many_rows():
    x = np.random.default_rng(0).normal(size=(20_000, 3))
    with pytest.raises(ValueError, match="'x4' is a linear combination of 'x1', 'x3'"):
        bsm.DiscreteBS(np.arange(20_000), np.column_stack([x, x[:, 0] + 1e3 * x[:, 2]]))


def test_the_callers_data_and_the_fit_are_independent(frame):
    before, exog = frame.copy(), np.column_stack([np.ones(60), frame.x])
    fits = [
        bsm.discrete_bs("y ~ x + g", frame, offset="shift").fit(),
        bsm.DiscreteBS(frame.y, exog).fit(),
    ]
    predictions = [fit.predict() for fit in fits]
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[:, ["y", "x", "shift"]] = 1.0
    exog[:] = 0
    for fit, expected in zip(fits, predictions, strict=True):
        assert fit.predict().equals(expected)
        assert_allclose(fit.model.loglike(fit.params), fit.llf)


def test_limits_refuse_before_building(engine):
    rows = 200_000
    data = pd.DataFrame({"y": np.arange(rows) % 50, "id": np.arange(rows)})
    for formula, table in (
        ("y ~ C(id)", data),
        ("y ~ id", data.assign(id="u" + data.id.astype(str))),
    ):
        with pytest.raises(ValueError, match=r"id.* has 200,000 levels"):
            bsm.discrete_bs(formula, table)
    with pytest.raises(ValueError, match="limits"):
        bsm.discrete_bs("y ~ C(id % 997):C(id % 991)", data)
    fit = bsm.DiscreteBS([10**9, 2 * 10**9, 4 * 10**9], freq_weights=10**9).fit()
    for call in (
        lambda: fit.predict(which="prob"),
        lambda: fit.simulate(10**9),
        lambda: fit.bootstrap(10**9),
        lambda: fit.get_rootogram(10**9),
        lambda: bsm.bsd.rvs(1, 1, size=10**12),
        fit.envelope,
        fit.test_fit,
    ):
        with pytest.raises(ValueError, match="past the limit"):
            call()


TABLE = pd.DataFrame(
    {
        "cycles": [1250, 830, 2410, 640, 15300, 980, 7720, 3105, 455, 21040],
        "load": [0.85, 0.9, 0.85, 0.95, 0.75, 0.9, 0.75, 0.8, 0.95, 0.7],
        "lot": list("ABABBAABBA"),
    }
)
CSV = TABLE.to_csv(index=False, lineterminator="\n")


def fit_csv(text, **options):
    data = pd.read_csv(io.BytesIO(text.encode()), **options)
    return bsm.discrete_bs("cycles ~ load + lot", data).fit().params


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CSV.replace("\n", "\r\n"),
        CSV.replace("A\n", "A\n,,\n\n"),
        CSV.replace("A\n", "A  \n", 2).replace(",B", ", B"),
        CSV.replace(",0", " , 0"),
    ],
)
def test_spreadsheet_files_that_need_no_help(text):
    assert_allclose(fit_csv(text), fit_csv(CSV))


def styled(**formats):
    return TABLE.assign(**{n: TABLE[n].map(f) for n, f in formats.items()}).to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "column", "options"),
    [
        (TABLE.to_csv(index=False, sep=";", decimal=","), "cycles", {"sep": ";", "decimal": ","}),
        (TABLE.to_csv(index=False, sep="\t"), "cycles", {"sep": "\t"}),
        (styled(cycles="{:,}".format), "cycles", {"thousands": ","}),
        (styled(cycles=lambda v: f"{v:,}".replace(",", " ")), "cycles", {"thousands": " "}),
        (styled(load=lambda v: str(v).replace(".", ",")), "load", {"decimal": ","}),
        (CSV.replace(",", ", "), "load", {"skipinitialspace": True}),
        (CSV + " , , \n", "load", {"skipinitialspace": True}),
        ("Fatigue tests,,\n" + CSV, "cycles", {"skiprows": 1}),
    ],
)
def test_spreadsheet_files_are_told_their_cure(text, column, options):
    with pytest.raises((ValueError, ValueWarning), match=f"'{column}'.*read_csv") as error:
        fit_csv(text)
    assert all(f"{option}=" in str(error.value) for option in options)
    assert_allclose(fit_csv(text, **options), fit_csv(CSV))


def test_a_unit_may_fail_in_the_cycle_of_its_entry_but_not_before():
    endog = [3, 9, 14, 20, 31]
    assert bsm.DiscreteBS(endog, entry=[3, 0, 0, 0, 0]).fit().converged
    with pytest.raises(ValueError, match="could not have been seen"):
        bsm.DiscreteBS(endog, entry=[4, 0, 0, 0, 0])
