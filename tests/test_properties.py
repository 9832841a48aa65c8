"""What must hold for any frame, formula, family and keywords."""

import csv
import html
import io
import pickle
import re
import warnings

import numpy as np
import odd_columns
import pandas as pd
import pytest
from cases import FIXED, MODELS, lives
from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

# Gaps drawn at random can take most of the run-outs, and the warning is then true.
pytestmark = pytest.mark.filterwarnings("ignore:Rows were dropped for missing values, and with")


def examples(count):
    """Seeded and quick. The engine is a fixture, and stays the same through the examples."""
    checks = list(HealthCheck)
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=checks,
    )


RESPONSES = [
    ("y", {}),
    ("seen", {"event": "failed"}),
    ("low", {"upper": "high", "entry": "entry"}),
    ("late", {"entry": "entry", "offset": "shift"}),
]
ROW_BY_ROW = ["x", "np.log(x + 1.5)", "I(s >= 'mid')", "s.cat.codes", "g", "x:c", "C(w)"]
LEARNING = ["center(np.log(x + 2))", "standardize(x):g", "bs(x, df=4)", "cr(x, df=3):z"]
ACROSS_ROWS = [
    "x.shift(1)",
    "x.diff()",
    "x.cumsum()",
    "x.rolling(3).mean()",
    "x.rank()",
    "x - x.mean()",
    "x.ffill()",
    "x.groupby(g).transform('max') * z",
    "z.where(abs(z - z.mean()) < 1.5 * z.std())",
]


@st.composite
def problems(draw, terms):
    """Draw a family's model, a frame with gaps and odd labels, a formula and keywords."""
    family, seed = draw(st.sampled_from(sorted(MODELS))), draw(st.integers(0, 999))
    frame, rng = (
        lives(family, 70, draw(st.sampled_from([4.0, 300.0])), seed),
        np.random.default_rng(seed),
    )
    frame["s"] = pd.Categorical.from_codes(rng.integers(3, size=70), ["low", "mid", "high"], True)
    frame["c"] = pd.Categorical(rng.integers(1, 4, 70))
    response, keywords = draw(st.sampled_from(RESPONSES))
    for name in draw(st.sets(st.sampled_from([response, "x"]))):
        frame[name] = frame[name].mask(rng.random(70) < 0.1)
    frame.index = draw(st.sampled_from([frame.index, frame.index[::-1], frame.index.astype(str)]))
    keywords = keywords | FIXED.get(family, {}) | {"rounding": "down", "missing": "drop"}
    keywords |= draw(
        st.sampled_from(
            [{}, {"shape_formula": "~ z"}, {"exposure": "w", "parametrization": "scale"}]
        )
    )
    return MODELS[family], frame, response, draw(st.sampled_from(terms)), keywords


def fit(model, formula, frame, **keywords):
    results = model.from_formula(formula, frame, **keywords).fit(warn_convergence=False)
    assume(results.converged)
    return results


def assert_same_estimates(first, second):
    assert first.nobs == second.nobs and first.llf == pytest.approx(second.llf, rel=1e-9)
    assert_allclose([first.params, first.bse], [second.params, second.bse], rtol=1e-5, atol=1e-7)


@examples(10)
@given(problems(ACROSS_ROWS + ROW_BY_ROW[:4]), st.booleans())
def test_a_term_equals_its_values_as_a_column(engine, problem, subset):
    model, frame, response, term, keywords = problem
    chosen = frame.z > (-0.7 if subset else -1)
    with np.errstate(invalid="ignore"):
        values = eval(term, {"np": np, "I": lambda values: values, **dict(frame[chosen].items())})
    assert_same_estimates(
        fit(model, f"{response} ~ I({term})", frame, subset=chosen, **keywords),
        fit(model, f"{response} ~ column", frame[chosen].assign(column=values), **keywords),
    )


@pytest.mark.filterwarnings("ignore:.*of this mean")
@examples(10)
@given(problems(ROW_BY_ROW + LEARNING), st.booleans())
@pytest.mark.slow
def test_predictions_for_the_fitted_rows_are_their_fitted_values(engine, problem, remove_data):
    model, frame, response, term, keywords = problem
    results = fit(model, f"{response} ~ {term}", frame, **keywords)
    results.save(file := io.BytesIO(), remove_data)
    rows, entry = frame.loc[results.fittedvalues.index], keywords.get("entry")
    retyped = rows.astype({"s": str, "c": int, "g": "category"})
    for copy, new in (
        (results, rows),
        (bsm.load(io.BytesIO(file.getvalue()), trusted=True), retyped),
    ):
        assert_allclose(copy.predict(new, which="scale"), results.predict(which="scale"), rtol=1e-9)
    assert_allclose(results.predict(rows[:5], entry=entry), results.fittedvalues[:5], rtol=1e-8)


def statistics_and_curves(results):
    figure, (left, right) = pyplot.subplots(1, 2)
    results.plot_rootogram(ax=left)
    results.plot_survival(ax=right)
    overview = results.plot_diagnostics(0)
    trend = [line for line in overview.axes[2].lines if line.get_label() == "mean in groups"]
    curves = [line.get_xydata() for line in (*left.lines, *right.lines, *trend)]
    pyplot.close(figure)
    pyplot.close(overview)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        goodness = results.test_fit(9, rng=0)
    return [goodness.statistic, goodness.pvalue, results.llnull, *curves]


def assert_same_statistics_and_curves(first, second):
    for ours, theirs in zip(*map(statistics_and_curves, (first, second)), strict=True):
        assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)


@examples(5)
@given(problems(["g", "I(s >= 'mid')", "center(x)", "bs(x, df=4)"]), st.integers(0, 99))
@pytest.mark.slow
def test_the_order_of_rows_changes_nothing(problem, seed):
    model, frame, response, term, keywords = problem
    first, second = (
        fit(model, f"{response} ~ {term}", rows, **keywords)
        for rows in (frame.sort_values(response), frame.sample(frac=1, random_state=seed))
    )
    assert_same_estimates(first, second)
    assert_same_statistics_and_curves(first, second)


def weighted_and_expanded(problem, seed):
    model, frame, response, term, keywords = problem
    counts = np.random.default_rng(seed).integers(0, 4, len(frame))
    weighted = fit(model, f"{response} ~ {term}", frame, freq_weights=counts, **keywords)
    expanded = frame.iloc[np.arange(len(frame)).repeat(counts)]
    return weighted, fit(model, f"{response} ~ {term}", expanded, **keywords)


@examples(10)
@given(problems(LEARNING + ROW_BY_ROW[3:]), st.integers(0, 99))
@pytest.mark.slow
def test_weights_equal_expanded_rows(engine, problem, seed):
    assert_same_estimates(*weighted_and_expanded(problem, seed))


@examples(2)
@given(problems(["g", "center(x)"]), st.integers(0, 99))
def test_weights_draw_as_expanded_rows(problem, seed):
    assert_same_statistics_and_curves(*weighted_and_expanded(problem, seed))


ODD_COLUMNS = [
    *map(odd_columns.moments, odd_columns.ZONES),
    *odd_columns.others().values(),
    *odd_columns.foreign().values(),
]
cells = st.recursive(
    st.none() | st.floats() | st.text() | st.dates() | st.binary() | st.fractions(),
    lambda inner: st.tuples(inner) | st.dictionaries(st.tuples(st.integers()), inner, max_size=2),
    max_leaves=3,
)
columns = st.sampled_from(ODD_COLUMNS) | st.lists(cells, min_size=12, max_size=12)


@examples(30)
@example(0, odd_columns.others()["mixed"], "bs", True)
@given(columns, st.sampled_from(ODD_COLUMNS[:-4]), st.sampled_from(sorted(MODELS)), st.booleans())
@pytest.mark.slow
def test_whatever_is_saved_opens(column, labels, family, remove_data):
    frame = odd_columns.frame(column).set_axis(pd.Index(list(labels), tupleize_cols=False))
    results = fit(MODELS[family], "y ~ x", frame, **FIXED.get(family, {}))
    results.save(file := io.BytesIO(), remove_data)
    loaded = pickle.loads(file.getvalue())
    assert str(loaded.summary()) == str(results.summary())
    assert bsm.compare([loaded, results]).delta_aic.max() == 0


def from_latex(text):
    words = {"backslash": "\\", "asciitilde": "~", "asciicircum": "^", "less": "<", "greater": ">"}
    tokens = r"\\text(\w+)\{\}|\\([&%$#_{}])|\{\}"
    return re.sub(tokens, lambda m: words.get(m[1], "|") if m[1] else m[2] or "", text)


labels = st.text(st.sampled_from(list("<>&%$#_{}[]~^|\\=+-@*,\"'/ bé")), min_size=1, max_size=6)


@examples(30)
@given(labels.map(str.strip).filter(bool), st.booleans())
def test_any_label_comes_out_as_the_same_text(label, as_level):
    frame = lives("bs", 30)
    if as_level:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ValueWarning)
            results = bsm.discrete_bs(
                "y ~ 0 + g", frame.assign(g=frame.g.replace("a", label))
            ).fit()
        label = f"g[{label}]"
    else:
        results = bsm.DiscreteBS(frame.y, pd.DataFrame({"const": 1, label: frame.x})).fit()
    first, second = results.summary(), results.summary2()
    assert label in second.tables[1].index and label in first.as_text()
    for text in (first.as_html(), first.tables[1].as_html(), second.as_html()):
        stubs = re.findall(r"<th>([^<>]*)</th>", text)
        assert label in [html.unescape(stub).strip() for stub in stubs]
    for text in (first.as_latex(), first.tables[1].as_latex_tabular(), second.as_latex()):
        stubs = re.findall(r"^(?:\\textbf\{(.*?)\}|((?![\[*]).*?)) +& ", text, re.M)
        assert label in [from_latex("".join(stub)) for stub in stubs]
    for text in (first.as_csv(), first.tables[1].as_csv()):
        stubs = [row[0].strip() for row in csv.reader(io.StringIO(text)) if len(row) == 7]
        assert "'" * (label[0] in "=+-@") + label in stubs
