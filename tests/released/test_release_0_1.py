"""Programs and files of release 0.1.0 keep working. This file is never changed."""

import io
import json
import math
import pickle
import zipfile

import pandas as pd
import pytest
import released_calls as calls
import scipy
import statsmodels
import statsmodels.formula

import bsd_statsmodels as bsm

#: Recorded answers that were wrong. test_release_0_1_corrected.py asserts the right ones.
CORRECTED = {
    "test_fit": "the statistic was randomized, so it changed with the order of the rows",
    "envelope censored theoretical": "the positions were those of uncensored residuals",
}


def version(module):
    return tuple(map(int, module.__version__.split(".")[:2]))


NEWEST = version(pd) >= (3, 1) and version(scipy) >= (1, 17) and version(statsmodels) >= (0, 15)


def read(libraries, name):
    with zipfile.ZipFile(calls.HERE / f"{libraries}.zip") as archive:
        return archive.read(name)


RECORDED = {name: json.loads(read(name, "values.json")) for name in ("oldest", "newest")}


def assert_same(got, recorded, tolerance, where=""):
    if isinstance(recorded, dict):
        for name in recorded.keys() - CORRECTED.keys():
            assert_same(got[name], recorded[name], tolerance, f"{where}/{name}")
    elif isinstance(recorded, list):
        assert len(got) == len(recorded), where
        for i, pair in enumerate(zip(got, recorded, strict=True)):
            assert_same(*pair, tolerance, f"{where}/{i}")
    elif isinstance(recorded, float) and math.isnan(recorded):
        assert math.isnan(got), where
    elif isinstance(recorded, float):
        assert math.isclose(got, recorded, rel_tol=tolerance, abs_tol=tolerance / 100), where
    else:
        assert got == recorded, where


@pytest.fixture(params=calls.ENGINES)
def engine_name(request):
    if request.param == "formulaic":
        pytest.importorskip("formulaic")
        if not hasattr(statsmodels.formula, "options"):
            pytest.skip("statsmodels has formula engines from 0.15")
    return request.param


@pytest.mark.parametrize("setup", calls.SETUPS)
@pytest.mark.parametrize("family", calls.FAMILIES)
def test_saved_results_open_and_fits_repeat(family, setup, engine_name):
    name = f"{family} {setup} {engine_name}"
    recorded = RECORDED["newest"]["results"][name]
    whole, lean = (bsm.load(io.BytesIO(read("newest", f"{name} {s}"))) for s in ("whole", "lean"))
    with calls.formula_engine(engine_name):
        again = calls.fit(family, setup)
    saved_anew = pickle.loads(pickle.dumps(lean))
    for res, tolerance in ((whole, 1e-7), (lean, 1e-7), (saved_anew, 1e-7), (again, 1e-5)):
        assert_same(calls.plain(calls.estimates(res, setup)), recorded["estimates"], tolerance)
        assert f"{res.llf:.3f}" in str(res.summary())
    for res in (whole, again):
        assert_same(calls.plain(calls.by_row(res)), recorded["by row"], 1e-5)
    assert bsm.compare([whole, lean, again]).delta_aic.max() < 1e-6


@pytest.mark.parametrize("family", calls.FAMILIES)
def test_calls_in_the_reference(family):
    with calls.formula_engine("patsy"):
        got = calls.reference_calls(family)
    assert_same(calls.plain(got), RECORDED["newest"]["reference"][family], 1e-5)


def test_top_level_calls():
    assert_same(calls.plain(calls.top_level_calls()), RECORDED["newest"]["top level"], 1e-6)


@pytest.mark.parametrize("name", RECORDED["newest"]["objects"])
@pytest.mark.parametrize("libraries", RECORDED)
def test_pickles_open(libraries, name):
    if libraries == "newest" and not NEWEST:
        pytest.skip("pandas and SciPy cannot read the pickles of their later releases")
    thing = pickle.loads(read(libraries, name))
    for copy in (thing, pickle.loads(pickle.dumps(thing))):
        got = calls.plain(calls.read_object(name, copy))
        assert_same(got, RECORDED[libraries]["objects"][name], 1e-6)


def assert_accepts(func, recorded):
    """A call that bound to the recorded arguments must bind in the same way now."""
    now = calls.arguments(func)
    by_name = {argument[0]: argument for argument in now}
    for position, (name, kind, default) in enumerate(recorded):
        if kind == "POSITIONAL_OR_KEYWORD":
            assert now[position][:2] == [name, kind], (func, name)
        if not kind.startswith("VAR"):
            assert name in by_name, (func, name)
            # A class's repr names its module, which is internal.
            kept = default is None or default.split(".")[-1] == by_name[name][2].split(".")[-1]
            assert kept, (func, name)
    for name in by_name.keys() - {argument[0] for argument in recorded}:
        assert by_name[name][2] is not None or by_name[name][1].startswith("VAR"), (func, name)


def test_public_names_and_arguments():
    oldest, newest = (RECORDED[name]["interface"] for name in ("oldest", "newest"))
    for kind, thing in calls.public_things().items():
        # A name under only one set of libraries is theirs, not ours.
        for name in oldest[kind].keys() & newest[kind].keys():
            assert name in dir(thing), (kind, name)
            if newest[kind][name] is not None:
                assert_accepts(getattr(thing, name), newest[kind][name])


def test_arguments_of_the_dask_fit():
    pytest.importorskip("dask.dataframe")
    assert_accepts(bsm.distributed.fit, RECORDED["newest"]["interface"]["distributed"]["fit"])
