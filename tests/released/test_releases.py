"""The files of every release open, and the documented calls of the last one keep working."""

import functools
import io
import json
import math
import pickle
import zipfile
from fnmatch import fnmatchcase

import calls
import numpy as np
import pandas as pd
import pytest
import readers
import scipy
import statsmodels
import statsmodels.formula
from corrections import CORRECTED, DRAW_TOLERANCE, DRAWN, GIVEN_A_DRAW, NEW_DEFAULTS, REMOVED
from record import RELEASES, archive_path, arguments, plain, type_name, types
from specimens import FAMILIES, fit, formula_engine

import bsd_statsmodels as bsm
from bsd_statsmodels.fit.record import Fit

# A later release may warn of what an earlier one let pass.
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")

LAST = RELEASES[-1]


@pytest.fixture(autouse=True)
def large_sample_limits(monkeypatch):
    """Take the changelog's step, use_t=False. Only the specimen with HAC errors had asked for t."""
    asked = property(lambda fit: fit.cov_type == "HAC", lambda fit, value: None)
    monkeypatch.setattr(Fit, "use_t", asked, raising=False)


def version(module):
    return tuple(map(int, module.__version__.split(".")[:2]))


NEWEST = version(pd) >= (3, 1) and version(scipy) >= (1, 17) and version(statsmodels) >= (0, 15)


def read(commit, part, name):
    with zipfile.ZipFile(archive_path(commit, part)) as archive:
        return archive.read(name)


@functools.cache
def recorded(commit, part, path):
    if not path:
        return json.loads(read(commit, part, "values.json"))
    parent, _, key = path.rpartition("/")
    return recorded(commit, part, parent)[key]


def assert_same(got, was, tolerance, where, drawn=False):
    """Compare all but the corrected paths. Of random draws, compare the shapes and the columns."""
    drawn = drawn or any(fnmatchcase(where, path) for path in DRAWN)
    if fnmatchcase(where, GIVEN_A_DRAW):
        tolerance = DRAW_TOLERANCE
    if isinstance(was, dict | list):
        assert isinstance(was, dict) or len(got) == len(was), where
        for key, item in was.items() if isinstance(was, dict) else enumerate(was):
            if not any(fnmatchcase(f"{where}/{key}", path) for path in CORRECTED):
                assert_same(got[key], item, tolerance, f"{where}/{key}", drawn)
    elif drawn and "/labels/1/" not in where:
        assert type(got) is type(was), where
    elif isinstance(was, float) and math.isnan(was):
        assert math.isnan(got), where
    elif isinstance(was, float):
        assert math.isclose(got, was, rel_tol=tolerance, abs_tol=tolerance / 100), where
    else:
        assert got == was, where


def assert_instance(got, was, where):
    """A value must be an instance of its recorded type, and hold the same kind of numbers."""
    if not isinstance(was.get("type"), str):
        for name in was:
            assert_instance(got[name], was[name], f"{where}/{name}")
        return
    assert was["type"] in map(type_name, type(got).__mro__), (where, type(got))
    assert types(got).get("kinds") == was.get("kinds"), where
    # A list may grow or shrink with a corrected value; assert_same checks its length.
    for i, item in enumerate(was.get("items", [])[: len(got) if "items" in was else 0]):
        assert_instance(got[i], item, f"{where}/{i}")


def assert_as_recorded(got, commit, path, tolerance, libraries="newest"):
    assert_same(plain(got), recorded(commit, libraries, path), tolerance, f"{commit}/{path}")


def slow_unless(is_quick, *values):
    return pytest.param(*values, marks=[pytest.mark.slow] * (not is_quick))


SAVED = [
    slow_unless(name in ("bs terms patsy", "bs censored patsy"), commit, name)
    for commit in RELEASES
    for name in recorded(commit, "newest", "results")
]


@pytest.mark.lower_bounds
@pytest.mark.parametrize(("commit", "name"), SAVED)
def test_saved_results_open(commit, name):
    family, *words, engine = name.split()
    setup, path = " ".join(words), f"results/{name}"
    if engine == "formulaic":
        pytest.importorskip("formulaic")
        if not hasattr(statsmodels.formula, "options"):
            pytest.skip("statsmodels has formula engines from 0.15")
    files = (io.BytesIO(read(commit, "newest", f"{name} {kind}")) for kind in ("whole", "lean"))
    whole, lean = (bsm.load(file, trusted=setup == "terms") for file in files)
    fits = [(whole, 1e-7), (lean, 1e-7), (pickle.loads(pickle.dumps(lean)), 1e-7)]
    if commit == LAST:
        with formula_engine(engine):
            fits.append((fit(family, setup), 1e-5))
    for res, tolerance in fits:
        assert_as_recorded(readers.estimates(res, setup), commit, f"{path}/estimates", tolerance)
        assert f"{res.llf:.3f}" in str(res.summary())
    assert_as_recorded(readers.by_row(whole), commit, f"{path}/by row", 1e-5)
    assert setup == "arrays" or "x" in whole.model.data.frame
    assert setup in ("arrays", "levels") or "high" in whole.model.data.frame  # used by few
    if setup not in ("survey", "strata"):  # their llf is no likelihood
        assert bsm.compare([res for res, _ in fits]).delta_aic.max() < 1e-6


PICKLES = [
    (commit, libraries, name)
    for commit in RELEASES
    for libraries in ("oldest", "newest")
    for name in recorded(commit, libraries, "objects")
]


@pytest.mark.parametrize(("commit", "libraries", "name"), PICKLES)
@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_pickles_open(commit, libraries, name):
    if name == "estimator":
        pytest.importorskip("sklearn")
    if libraries == "newest" and not NEWEST:
        pytest.skip("pandas and SciPy cannot read the pickles of their later releases")
    thing = pickle.loads(read(commit, libraries, name))
    for copy in (thing, pickle.loads(pickle.dumps(thing))):
        got = readers.read_object(name, copy)
        assert_as_recorded(got, commit, f"objects/{name}", 1e-6, libraries)


def assert_calls_repeat(call, path):
    with formula_engine("patsy"):
        got = call()
    assert_as_recorded(got, LAST, path, 1e-5)
    assert_instance(got, recorded(LAST, "newest", f"types/{path}"), path)


@pytest.mark.parametrize(
    ("subject", "family"),
    [slow_unless((s, f) == ("plain", "bs"), s, f) for s in calls.SUBJECTS for f in FAMILIES],
)
def test_documented_calls(subject, family):
    assert_calls_repeat(lambda: calls.SUBJECTS[subject](family), f"calls/{subject}/{family}")


def test_top_level_calls():
    assert_calls_repeat(calls.top_level_calls, "calls/top level")


@pytest.mark.slow
def test_random_draws_keep_their_distributions():
    for name, now in calls.distributions().items():
        was = recorded(LAST, "newest", f"distributions/{name}")
        assert np.all(abs(now["mean"] - was["mean"]) < 4 * np.hypot(now["error"], was["error"]))


def test_a_seed_gives_the_same_draws_within_a_release():
    res = fit("bs", "intervals")
    for draw in (
        lambda seed: res.simulate(2, seed),
        lambda seed: res.bootstrap(5, "parametric", rng=seed).params,
        lambda seed: res.bootstrap(5, rng=seed).params,
        lambda seed: res.get_residuals(rng=seed),
        lambda seed: res.envelope("quantile", 9, 0.8, seed),
    ):
        assert draw(1).equals(draw(1)) and not draw(1).equals(draw(2))


@pytest.mark.parametrize("pattern", [*CORRECTED, *DRAWN])
@pytest.mark.slow
def test_each_exception_names_a_recorded_value(pattern):
    def paths(values, parent):
        for key, item in values.items() if isinstance(values, dict) else enumerate(values):
            yield f"{parent}/{key}"
            yield from paths(item, f"{parent}/{key}") if isinstance(item, dict | list) else ()

    commits = [commit for commit in RELEASES[::-1] if fnmatchcase(commit, pattern.split("/")[0])]
    known = (path for commit in commits for path in paths(recorded(commit, "newest", ""), commit))
    assert any(fnmatchcase(path, pattern) for path in known)


def assert_accepts(func, recorded):
    """A call that bound to the recorded arguments must bind in the same way now."""
    now = arguments(func)
    by_name = {argument[0]: argument for argument in now}
    for position, (name, kind, default) in enumerate(recorded):
        if kind == "POSITIONAL_OR_KEYWORD":
            assert now[position][:2] == [name, kind], (func, name)
        if not kind.startswith("VAR") and name not in REMOVED:
            assert name in by_name, (func, name)
            if default is not None and name not in NEW_DEFAULTS:
                # A class's repr names its module, which is internal.
                assert default.split(".")[-1] == by_name[name][2].split(".")[-1], (func, name)
    for name in by_name.keys() - {argument[0] for argument in recorded}:
        assert by_name[name][2] is not None or by_name[name][1].startswith("VAR"), (func, name)


def test_documented_names_and_arguments():
    oldest, newest = (recorded(LAST, name, "interface") for name in ("oldest", "newest"))
    for kind, thing in calls.public_things().items():
        # A name under only one set of libraries is theirs, not ours.
        for name in oldest[kind].keys() & newest[kind].keys():
            assert name in dir(thing), (kind, name)
            if newest[kind][name] is not None:
                assert_accepts(getattr(thing, name), newest[kind][name])


def test_arguments_of_the_dask_fit():
    pytest.importorskip("dask.dataframe")
    assert_accepts(bsm.distributed.fit, recorded(LAST, "newest", "interface/distributed/fit"))
