"""Saved results open whole, in a new process and in later releases."""

import copy
import json
import os
import pickle
import pickletools
import subprocess
import sys
import threading
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import MODELS, build, lives
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm
from bsd_statsmodels.persistence import codec, schema

FIXTURES = Path(__file__).parent / "saved"
READER = """
import pickle, sys, joblib, pandas as pd, bsd_statsmodels as bsm
new, out = pd.read_pickle(sys.argv[1]), []
for path in sys.argv[3:]:
    fit = joblib.load(path) if path.endswith("joblib") else bsm.load(path, trusted=True)
    out.append((str(fit.summary()), fit.get_prediction(new, which="median").summary_frame()))
pickle.dump(out, open(sys.argv[2], "wb"))
"""


def squash(values):
    return np.tanh(values)


@pytest.mark.slow
def test_round_trips_in_a_new_process(tmp_path, engine):
    frame, paths, expected = lives("bs", 150), [], []
    knots, triple = [-0.5, 0.5], lambda values: 3 * values  # noqa: F841
    formula = (
        "seen ~ bs(x, knots=knots) + C(g, Sum) * center(z) + squash(shift)"
        " + cr(w * z, df=3, constraints='center')"
    )
    for name in ("bs", "weibull", "gamma", "logpe") if engine == "patsy" else ("lognormal", "logt"):
        fit = (
            MODELS[name]
            .from_formula(
                formula,
                frame,
                event="failed",
                entry="entry",
                exposure="w",
                parametrization="scale",
                rounding="down",
                shape_formula="~ standardize(triple(z))",
            )
            .fit(cov_type="cluster", cov_kwds={"groups": frame.index % 40})
        )
        files = [
            tmp_path / f"{name}.{kind}" for kind in ("save", "lean", "pickle", "joblib", "removed")
        ]
        fit.save(files[0])
        fit.save(files[1], remove_data=True)
        files[2].write_bytes(pickle.dumps(copy.deepcopy(fit)))
        joblib.dump(fit, files[3])
        expected += [
            (str(fit.summary()), fit.get_prediction(frame[:4], which="median").summary_frame())
        ] * 5
        fit.remove_data()
        files[4].write_bytes(pickle.dumps(fit))
        paths += files
    frame[:4].to_pickle(tmp_path / "new")
    command = [
        sys.executable,
        "-W",
        "error::UserWarning",
        "-c",
        READER,
        "new",
        "out",
        *map(str, paths),
    ]
    subprocess.run(command, check=True, cwd=tmp_path)
    for got, wanted in zip(pickle.loads((tmp_path / "out").read_bytes()), expected, strict=True):
        assert got[0] == wanted[0]
        pd.testing.assert_frame_equal(got[1], wanted[1], rtol=1e-10)


def test_loaded_results_are_whole(family):
    frame = lives(family, 60)
    fit = build(family, "everything", frame).fit()
    twin = pickle.loads(pickle.dumps(fit))
    assert twin.resid_quantile.equals(fit.resid_quantile)
    assert twin.get_quantile_curves("x").equals(fit.get_quantile_curves("x"))
    assert_allclose(pickle.loads(pickle.dumps(fit.model)).fit().params, fit.params, rtol=1e-12)
    assert type(pickle.loads(pickle.dumps(fit._results))) is type(fit._results)


def test_files_name_one_public_function():
    fit = build("bs", "everything", lives("bs", 60).astype({"g": "category", "w": "Int64"})).fit()
    data = pickle.dumps(fit, protocol=2)
    names = {arg for op, arg, _ in pickletools.genops(data) if op.name == "GLOBAL"}
    assert names <= {"bsd_statsmodels restore", "_codecs encode", "__builtin__ bytes"}
    state = fit.__reduce__()[1][0]
    assert state["format"] == 7
    with pytest.raises(ValueError, match="Upgrade"):
        bsm.restore({**state, "format": schema.FORMAT + 1})


def test_remove_data_keeps_no_row(family):
    sizes = []
    for rows in (100, 1000):
        fit = build(family, "censored", lives(family, rows)).fit(use_t=False)
        sibling = fit.model.fit()
        fit.remove_data()
        sizes.append(len(pickle.dumps(fit)))
        assert (
            fit.model.endog is None and fit.model.data.frame is None and not hasattr(fit, "resid")
        )
        assert len(sibling.resid_quantile) == rows
    assert abs(sizes[1] - sizes[0]) < 200
    for call in (fit.predict, fit.simulate, fit.get_residuals, fit.model.fit, fit.plot_qq):
        with pytest.raises(ValueError, match="remove_data"):
            call()


def test_a_failed_save_leaves_the_old_file(tmp_path, strikes, monkeypatch):
    path = tmp_path / "fit.pickle"
    good = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    good.save(path)
    before = path.read_bytes()

    locked = np.vectorize(abs)
    locked.lock = threading.Lock()

    with pytest.raises(pickle.PicklingError, match="'locked'"):
        bsm.discrete_bs("duration ~ locked(iprod)", strikes).fit().save(path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        good.save(path, remove_data=True)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    path.write_bytes(before[:500])
    with pytest.raises(ValueError, match="cut short"):
        bsm.load(path)


def test_a_function_from_another_python_is_asked_for(strikes, monkeypatch):
    def twice(values):
        return 2 * values

    fit = bsm.discrete_bs("duration ~ twice(iprod)", strikes).fit()
    data = pickle.dumps(fit)
    monkeypatch.setattr("bsd_statsmodels.data.formula.scope._PYTHON", [3, 99])
    twin = pickle.loads(data)
    assert str(twin.summary()) == str(fit.summary())
    with pytest.raises(ValueError, match="Define or import 'twice'"):
        twin.predict(strikes)
    monkeypatch.setattr(sys.modules["__main__"], "twice", twice, raising=False)
    assert twin.predict(strikes).equals(fit.predict(strikes))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=3, tz="Europe/Paris", name="day"),
        pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]], names=["lot", None]),
        pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.Index(["a", 1, 2.5]),
    ],
)
def test_labels_survive(index):
    assert codec.decode(codec.encode(index), False).equals(index)


@pytest.mark.parametrize("name", json.loads((FIXTURES / "v1.json").read_text()))
@pytest.mark.filterwarnings("ignore:.*of this mean comes from")
def test_version_1_files_open(name):
    """The files are never rewritten: they stand for those that users hold."""
    if "formulaic" in name:
        pytest.importorskip("formulaic")
    expected, fit = json.loads((FIXTURES / "v1.json").read_text())[name], bsm.load(FIXTURES / name)
    assert_allclose(fit.params, expected["params"], rtol=1e-14)
    assert_allclose(fit.bse, np.array(expected["bse"], float), rtol=1e-14)
    assert f"{expected['llnull']:.3f}" in str(fit.summary())
    assert_allclose(fit.predict(expected["new"]), expected["mean"], rtol=1e-9)
    if "lean" not in name:
        assert_allclose(fit.model.fit().params, expected["params"], rtol=1e-7)
        assert_allclose(fit.resid_cox_snell, expected["cox_snell"], rtol=1e-9)


def test_remove_data_keeps_no_row_of_another_frame(d, engine, tmp_path):
    d["secret"], path = [f"patient {i}" for i in d.index], tmp_path / "fit"
    ages, grid, lookup = d.age.to_numpy(), np.linspace(-4, 4, 200), pd.Series({"a": 1, "b": 3})  # noqa: F841

    def aged(values):
        return values * ages.std()

    for term in (
        "I(z - d.z.mean())",
        "I(x * ages.std())",
        "np.interp(x, grid, grid**3)",
        "g.map(lookup)",
    ):
        fit = bsm.discrete_bs(f"y ~ {term}", d[:150]).fit()
        fit.save(path, remove_data=True)
        assert b"patient" not in path.read_bytes() and ages.tobytes() not in path.read_bytes()
        assert_allclose(bsm.load(path, trusted=True).predict(d[:3]), fit.fittedvalues[:3])
    for term, name in (
        ("aged(z)", "ages"),
        ("np.interp(x, d.x.sort_values(), d.z)", "d.x"),
    ):
        fit = bsm.discrete_bs("y ~ 1", d[:150], shape_formula=term).fit()
        for remove in (fit.remove_data, lambda fit=fit: fit.save(path, remove_data=True)):
            with pytest.raises(ValueError, match=f"the data in '{name}"):
                remove()
        assert len(pickle.loads(pickle.dumps(fit)).fittedvalues) == 150


@pytest.mark.skipif(os.name != "posix", reason="permissions are POSIX's")
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_a_draft_is_no_more_open_than_the_old_file(tmp_path, strikes, monkeypatch, mode):
    path, seen = tmp_path / "fit", []
    path.touch(mode)
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append(os.fstat(descriptor).st_mode))
    bsm.discrete_bs("duration ~ 1", strikes).fit().save(path)
    assert seen[0] & 0o777 & ~mode == 0 and path.stat().st_mode & 0o777 == mode


@pytest.mark.slow
def test_functions_from_a_submodule(tmp_path, d):
    (package := tmp_path / "works" / "maths").mkdir(parents=True)
    for folder in (package, package.parent):
        (folder / "__init__.py").touch()
    (package / "base.py").write_text("POWER = 3")
    (package / "deep.py").write_text("def bend(x):\n from .base import POWER\n return x**POWER")
    script = (
        "import sys, pandas as pd, bsd_statsmodels as bsm, works.maths.deep\n"
        "from works.maths.deep import bend\n"
        "def through(x): return works.maths.deep.bend(x)\n"
        "for i, name in enumerate(['works.maths.deep.bend', 'bend', 'through']):\n"
        " bsm.discrete_bs(f'y ~ {name}(x)', pd.read_csv('d.csv')).fit().save(str(i))"
    )
    reader = (
        "import sys, bsd_statsmodels as bsm\n"
        "for name in '012':\n"
        " for m in [m for m in sys.modules if m.startswith('works')]: del sys.modules[m]\n"
        " print(bsm.load(name, trusted=True).predict({'x': [2.0]})[0])"
    )
    d.to_csv(tmp_path / "d.csv")
    for code in (script, reader):
        run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE)
    expected = bsm.discrete_bs("y ~ I(x**3)", d).fit().predict({"x": [2.0] * 3})
    assert_allclose(list(map(float, run.stdout.split())), expected)


def test_a_subclass_that_is_gone_opens_as_its_family(strikes):
    class Mine(bsm.DiscreteGamma):
        pass

    fit = Mine.from_formula("duration ~ iprod", strikes).fit()
    assert type(pickle.loads(pickle.dumps(fit)).model) is bsm.DiscreteGamma


def test_functions_of_a_module_that_is_gone(tmp_path, d, monkeypatch):
    (source := tmp_path / "my_terms.py").write_text(
        "import functools\nPOWER = 3\n"
        "def power(x, n): return x * power(x, n - 1) if n else 1\n"
        "def bend(x): return power(x, POWER)\n"
        "cube = functools.partial(power, n=3)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("my_terms")
    names = {"bend": module.bend, "cube": module.cube, "my_terms": module}
    *by_value, by_name = (
        pickle.dumps(bsm.discrete_bs(f"y ~ {name}(x)", d, eval_env=names).fit())
        for name in ("bend", "cube", "my_terms.bend")
    )
    source.unlink()
    del sys.modules["my_terms"]
    expected = bsm.discrete_bs("y ~ I(x**3)", d).fit().predict(d[:3])
    for saved in by_value:
        assert_allclose(pickle.loads(saved).predict(d[:3]), expected)
    with pytest.raises(ValueError, match="import 'my_terms'"):
        pickle.loads(by_name).predict(d[:3])
