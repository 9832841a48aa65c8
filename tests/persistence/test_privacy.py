"""A file holds what the model needs, and nothing else of the caller's."""

import copy
import functools
import io
import pickle
import sys
import types

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

SECRET = b"SECRET"
SETTINGS = {"knot": 0.25, "password": "SECRET"}
KNOT = 0.25


@pytest.fixture
def patients(d):
    """The first 150 rows are to be fitted. All that is said of the others is secret."""
    fitted = np.arange(len(d)) < 150
    labels = [f"row {i}" if own else f"SECRET {i}" for i, own in enumerate(fitted)]
    ward = pd.Categorical(np.where(fitted, d.g, "SECRET ward"))
    names = [f"{g} SECRET {i}" for i, g in enumerate(d.g)]
    return d.assign(name=names, ward=ward, fitted=fitted, up=d.y > 0).set_axis(labels)


def by_every_route(thing):
    yield pickle.dumps(thing)
    joblib.dump(thing, file := io.BytesIO())
    yield file.getvalue()
    for remove_data in (False, True) * hasattr(thing, "save"):
        thing.save(file := io.BytesIO(), remove_data)
        yield file.getvalue()


def reopened(res, trusted=False, remove_data=False):
    res.save(file := io.BytesIO(), remove_data)
    return bsm.load(io.BytesIO(file.getvalue()), trusted)


def model(data, formula="y ~ x + ward", **keywords):
    return bsm.discrete_weibull(formula, data, subset=data.fitted, **keywords)


def in_spells(data):
    spells = pd.concat([data.assign(y=data.y + 1), data.assign(y=data.y + 5)])
    last = np.arange(len(spells)) >= len(data)
    units = np.tile(np.arange(len(data)), 2)
    return model(spells.assign(x=spells.x + last), unit=units, event=last).fit()


THINGS = {
    "model": model,
    "results": lambda d: model(d).fit(),
    "inner results": lambda d: model(d).fit()._results,
    "penalized": lambda d: model(d).fit_regularized(alpha=0.01),
    "families": lambda d: bsm.compare_families(
        "y ~ ward", d, subset=d.fitted, families=["bs", "poisson"]
    ),
    "modes": lambda d: bsm.combine_modes({"wear": model(d).fit()}),
    "plan": lambda d: model(d).fit().plan_study({"x": [0, 1] * 2, "ward": [*"aabb"]}, 30, 99),
    "dropped rows": lambda d: bsm.discrete_bs("y ~ ward", d.assign(y=d.y.where(d.fitted))).fit(),
    "clusters": lambda d: model(d).fit(cov_type="cluster", cov_kwds={"groups": "name"}),
    "derived groups": lambda d: model(d, "y ~ x", groups=d.name.str[0]).fit(),
    "a level in a term": lambda d: model(d, "y ~ I(ward == 'a')").fit(),
    "categorical labels": lambda d: model(d.set_axis(pd.CategoricalIndex(d.index))).fit(),
    "two labels": lambda d: model(d.set_index("ward", append=True, drop=False)).fit(),
    "spells": in_spells,
    "a copy": lambda d: copy.deepcopy(model(d).fit()),
}


@pytest.mark.parametrize("kind", THINGS)
def test_no_route_writes_what_the_model_does_not_use(kind, patients):
    for written in by_every_route(THINGS[kind](patients)):
        assert SECRET not in written


@pytest.mark.parametrize("copier", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("kind", ["model", "results", "penalized"])
def test_a_copy_in_memory_keeps_every_column(kind, copier, patients):
    twin = copier(THINGS[kind](patients))
    frame = getattr(twin, "model", twin).data.frame
    assert frame.name.tolist() == patients.name[:150].tolist()


def test_a_column_that_was_not_saved_is_asked_for(patients):
    repeated = patients.set_axis(np.arange(len(patients)) // 2 * 7)
    for data in (patients, repeated):
        res = model(data, "I(2 * y) ~ x", event="up", groups="ward").fit()
        loaded = reopened(res)
        assert set(loaded.model.data.frame) == {"y", "x", "up", "ward"}
        for call in (loaded.plot_residuals, loaded.get_survival):
            with pytest.raises(ValueError, match=r"'z' was not saved.*data\['z'\]"):
                call("z")
        for values in (data.z, data.z.to_numpy(), data.z[:150]):
            drawn, expected = (
                fit.plot_residuals(column, ax=Figure().subplots()).axes[0].lines[0]
                for fit, column in ((loaded, values), (res, "z"))
            )
            assert_allclose(drawn.get_xydata(), expected.get_xydata())


def test_an_order_of_levels_is_kept_where_a_term_rests_on_it(d):
    data = d.assign(g=pd.Categorical(d.g, ["a", "between", "b", "c"], ordered=True))
    res = bsm.discrete_bs("y ~ I(g > 'between')", data).fit()
    new = {"g": ["between", "b"]}
    assert_allclose(
        reopened(res, remove_data=True).predict(new), res.predict(data[:0].assign(**new))
    )


def reads_settings(x):
    return x > SETTINGS["knot"]


def calls_that(x):
    return [reads_settings(value) for value in x]


def takes_settings(x, settings=None):
    return x > settings["knot"]


def has_a_default(x, settings=SETTINGS):
    return x > settings["knot"]


def reads_a_number(x):
    return np.array([value > KNOT for value in x])


class Config:
    def __init__(self):
        self.knot, self.password = 0.25, "SECRET"

    def above(self, x):
        return x > self.knot


def test_a_term_keeps_only_the_value_that_it_read(patients, engine):
    config, space, nested = Config(), types.SimpleNamespace(**SETTINGS), {"model": SETTINGS}  # noqa: F841
    expected = model(patients, "y ~ I(x > 0.25)").fit().predict(patients[:9])
    knots = "SETTINGS['knot'] SETTINGS.get('knot') config.knot space.knot nested['model']['knot']"
    for knot in knots.split():
        res = bsm.discrete_weibull(f"y ~ I(x > {knot})", patients[:150]).fit()
        assert not any(SECRET in written for written in by_every_route(res))
        assert_allclose(reopened(res, remove_data=True).predict(patients[:9]), expected)


def test_a_term_keeps_only_the_columns_that_it_read_of_another_frame(patients):
    table = pd.DataFrame({"at": np.linspace(-9, 9, 150), "who": "SECRET"})  # noqa: F841
    res = bsm.discrete_bs("y ~ np.interp(x, table['at'], table['at']**3)", patients[:150]).fit()
    written = pickle.dumps(res)
    assert SECRET not in written
    assert_allclose(pickle.loads(written).predict(patients[:3]), res.fittedvalues[:3])


@pytest.mark.parametrize(
    ("term", "name", "value"),
    [
        ("f(x)", "f", reads_settings),
        ("f(x)", "f", calls_that),
        ("f(x)", "f", has_a_default),
        ("f(x)", "f", functools.partial(takes_settings, settings=SETTINGS)),
        ("f(x)", "f", np.vectorize(reads_settings)),
        ("f(x)", "f", Config().above),
        ("config.above(x)", "config", Config()),
        ("takes(x, settings)", "settings", SETTINGS),
    ],
)
def test_what_might_hold_a_secret_is_stored_by_name(term, name, value, d, monkeypatch):
    res = bsm.discrete_bs(f"y ~ {term}", d, eval_env={name: value, "takes": takes_settings}).fit()
    assert not any(SECRET in written for written in by_every_route(res))
    assert_allclose(copy.deepcopy(res).predict(d), res.fittedvalues)
    monkeypatch.setattr(sys.modules["__main__"], name, value, raising=False)
    assert_allclose(reopened(res, True, True).predict(d), res.fittedvalues)


def test_a_function_of_numbers_is_stored_by_value(d, monkeypatch):
    res = bsm.discrete_bs("y ~ reads_a_number(x)", d).fit()
    written = pickle.dumps(res)
    monkeypatch.delattr(sys.modules[__name__], "reads_a_number")
    assert_allclose(pickle.loads(written).predict(d), res.fittedvalues)
