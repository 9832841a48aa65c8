"""Users' labels stay text, in every table and every format."""

import csv
import io
import re

import numpy as np
import pytest

import bsd_statsmodels as bsm


def summaries(d, label):
    exog = d[["x", "z"]].set_axis([label, "z"], axis=1).assign(const=1.0)[["const", label, "z"]]
    fit = bsm.DiscreteBS(d.y.rename(label), exog).fit()
    return fit.summary(), fit.get_margeff().summary(), fit.summary2()


def fields(text):
    return [field.strip() for row in csv.reader(io.StringIO(text)) for field in row]


@pytest.mark.parametrize(
    ("label", "field"),
    [
        ("b, c", "b, c"),
        ('5" bolt', '5" bolt'),
        ("a\nb", "a\nb"),
        ("=1+1", "'=1+1"),
        ("@a,b", "'@a,b"),
    ],
)
def test_csv(d, label, field):
    for summary in summaries(d, label)[:2]:
        assert fields(summary.as_csv()).count(field) == 2
        assert all(field in fields(table.as_csv()) for table in summary.tables)
        assert {len(row) for row in csv.reader(io.StringIO(summary.tables[1].as_csv()))} == {7}


def test_html(d):
    first, effects, second = summaries(d, "<script>")
    for part in (first, effects, second, *first.tables, *effects.tables):
        for text in (part.as_html(), part._repr_html_()):
            assert "<script>" not in text and "&lt;script&gt;" in text


@pytest.mark.parametrize(
    ("label", "shown"), [("[k]", "{}[k]"), ("*k", "{}*k"), ("a--b", "a-{}-b"), ("5% $", r"5\% \$")]
)
def test_latex(d, label, shown):
    first, effects, second = summaries(d, label)
    texts = [part.as_latex() for part in (first, effects, second)]
    for text in texts + [table.as_latex_tabular() for table in first.tables]:
        assert shown in text and not re.search(r"\\\\\s*[\[*]", text)


def test_dollars_are_not_typeset_and_names_of_tests_stay_text(strikes):
    priced = strikes.assign(group=strikes.group.map({"a": "$1", "b": "$5 to $9", "c": "\\(x\\)"}))
    fit = bsm.discrete_bs("duration ~ group", priced).fit()
    tests = fit.t_test(np.eye(4)[:2]).summary(xname=["<b>", "$5 to $9"], title="<i>")
    for shown in (fit.summary(), fit.summary2(), fit.get_margeff().summary(), tests):
        html = shown._repr_html_()
        assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
        assert "$5 to $9" in html and not re.search("<b>|<i>", html)
    assert r"\textless{}b" in tests.as_latex_tabular()
