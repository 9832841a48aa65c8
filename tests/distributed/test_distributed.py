"""The Dask fit equals the in-memory one."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from cases import FIXED, SETUPS, build, lives
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

dd = pytest.importorskip("dask.dataframe")
dask_distributed = pytest.importorskip("distributed")
distributed = pytest.importorskip("bsd_statsmodels.distributed")


def same(fit, expected):
    assert fit.converged and list(fit.params.index) == list(expected.params.index)
    for name in ("params", "bse", "llf", "llnull", "aic", "bic", "nobs"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-8, err_msg=name)


@pytest.mark.slow
def test_all_families_and_keywords(family, model):
    frame, (formula, keywords) = lives(family, 600), SETUPS["everything"]
    extra = {} if family == "logt" else FIXED.get(family, {})
    fit = distributed.fit(
        formula, dd.from_pandas(frame, 2), model, cov_type="HC0", client="sync", **keywords, **extra
    )
    same(fit, build(family, "everything", frame, **extra).fit(cov_type="HC0"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*of this mean comes from")
def test_levels_empty_partitions_and_missing_rows(engine, tmp_path, monkeypatch):
    def half(values):
        return values / 2

    monkeypatch.setattr("bsd_statsmodels.data.formula.compact._SMALL", 0)
    frame = lives("bs", 400).sort_values("g").reset_index(drop=True).assign(size=2.0)
    frame.loc[[3, 200], "x"], frame.loc[300:, ["seen", "x"]] = np.nan, np.nan
    data, formula = dd.from_pandas(frame, 4), "seen ~ g + half(x) + C(w)"
    keywords = {"event": "failed", "exposure": "size", "offset": "shift"}
    fit = distributed.fit(formula, data, subset=data.index.to_series() // 100 != 1, **keywords)
    expected = bsm.discrete_bs(formula, frame, subset=frame.index // 100 != 1, **keywords).fit()
    same(fit, expected)
    assert isinstance(fit.resid_quantile, dd.Series)
    assert stats.kstest(fit.resid_quantile.compute(), "norm").pvalue > 0.01
    pd.testing.assert_series_equal(
        fit.resid_cox_snell.compute(), expected.resid_cox_snell, rtol=1e-7, check_index_type=False
    )
    assert_allclose(fit.fittedvalues.compute(), expected.fittedvalues, rtol=1e-8)
    assert_allclose(fit.predict(data).compute(), expected.predict(frame), rtol=1e-8)
    assert_allclose(fit.wald_test_terms().table, expected.wald_test_terms().table, rtol=1e-6)
    assert_allclose(bsm.compare([fit, expected]).weight, 0.5)
    fit.save(tmp_path / "fit")
    loaded = bsm.load(tmp_path / "fit", trusted=True)
    assert str(loaded.summary()) == str(fit.summary())
    assert_allclose(loaded.predict(frame[:3]), expected.predict(frame[:3]), rtol=1e-8)


def test_series_and_column_lists_as_keywords():
    frame = lives("bs", 200).assign(one=1.0)
    data = dd.from_pandas(frame, 2)
    formula = "y ~ bs(z, knots=[0], lower_bound=-1, upper_bound=1)"
    fit = distributed.fit(
        formula,
        data,
        event=data.y < 40,
        freq_weights=data.w,
        exog_shape=["one", "x"],
        rounding="down",
    )
    same(
        fit,
        bsm.discrete_bs(
            formula,
            frame,
            event=frame.y < 40,
            freq_weights="w",
            exog_shape=frame[["one", "x"]],
            rounding="down",
        ).fit(),
    )


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("y ~ center(x)", {}, r"center\(x\) depends on all the rows"),
        ("y ~ x", {"shape_formula": "~ bs(z, df=4)"}, r"bs\(z, df=4\) depends"),
        ("y ~ I(x - x.mean())", {}, r"I\(x - x.mean\(\)\) depends"),
        ("y ~ np.column_stack([x - x.mean(), z])", {}, r"column_stack.* depends"),
        ("y ~ bs(z - z.mean(), knots=[0], lower_bound=-3, upper_bound=3)", {}, r"bs.* depends"),
        ("y ~ bs(z, knots=[z.mean()], lower_bound=-3, upper_bound=3)", {}, r"bs\(z, .* depends"),
        ("bad ~ x", {}, "Column 'bad' has -4 in row 640"),
        ("y ~ x + I(2 * x)", {}, "collinear"),
        ("y ~ x", {"event": "flag"}, "no column 'flag'"),
        ("y ~ x", {"cov_type": "cluster"}, "HC0"),
    ],
)
def test_refusals(formula, keywords, message):
    frame = lives("bs", 200).assign(bad=lambda f: f.y.mask(f.index == 640, -4))
    with pytest.raises(ValueError, match=message):
        distributed.fit(formula, dd.from_pandas(frame, 3), **keywords)


def test_warnings_reach_the_caller():
    frame = lives("bs", 100)
    with pytest.warns(ConvergenceWarning, match="no finite maximum"):
        assert not distributed.fit(
            "y ~ 1", dd.from_pandas(frame.assign(y=5), 1), client="sync"
        ).converged


# Dask leaves sockets and pipes of a restarted worker to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    frame, (formula, keywords) = lives("bs", 70_000), SETUPS["censored"]
    dd.from_pandas(frame, 4).to_parquet(tmp_path / "data")
    data, expected = dd.read_parquet(tmp_path / "data"), build("bs", "censored", frame).fit()
    cluster = dask_distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=str(tmp_path),
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, dask_distributed.Client(cluster) as client:
        later = distributed.fit(formula, data, client=client, **keywords)
        before, passes, total = (
            client.run(os.getpid),
            [],
            distributed.source.RemoteLikelihood.total,
        )

        def interrupted(self, *args):
            passes.append(args)
            if len(passes) == 4:  # while the pilot sample is held by one of them
                client.restart_workers([w for w, keys in client.has_what().items() if keys][:1])
            return total(self, *args)

        monkeypatch.setattr(distributed.source.RemoteLikelihood, "total", interrupted)
        assert_allclose(distributed.fit(formula, data, **keywords).params, expected.params, 1e-8)
        assert len(set(client.run(os.getpid).values()) - set(before.values())) == 1
    same(later, expected)  # its null model is fitted only now, without the cluster


@pytest.mark.parametrize(("share", "reads"), [(0.25, 1), (0.0, 4)])
def test_the_formula_is_evaluated_as_few_times_as_can_be(monkeypatch, tmp_path, share, reads):
    frame, calls, rows = lives("bs", 60_000), [], distributed.partitions.Reader.rows
    dd.from_pandas(frame[["y", "x"]], 2).to_parquet(tmp_path / "data")
    monkeypatch.setattr(distributed.source, "_KEPT_FRACTION", share)
    monkeypatch.setattr(
        distributed.partitions.Reader, "rows", lambda *args: calls.append(1) or rows(*args)
    )
    fit = distributed.fit("y ~ x", dd.read_parquet(tmp_path / "data"), client="sync")
    assert 2 <= len(calls) <= 2 * reads
    assert_allclose(fit.params, build("bs", "plain", frame).fit().params, 1e-8)
    shutil.rmtree(tmp_path / "data")
    if share:
        dd.from_pandas(frame[["y", "x"]].assign(y=frame.y + 1), 2).to_parquet(tmp_path / "data")
    with pytest.warns(ValueWarning, match="can no longer be read"):
        assert "nan" in str(fit.summary())


def test_seeded_residuals_are_the_same_in_any_part(d):
    fit = distributed.fit("y ~ x", dd.from_pandas(d, 4), client="sync")
    for residuals in (fit.get_residuals(rng=1), fit.resid_quantile):
        whole = residuals.compute()
        assert residuals.tail().equals(whole.tail())
        assert residuals.partitions[2].compute().equals(whole[100:150])


def test_the_forms_of_exog_shape(d):
    frame = d.assign(one=1.0)
    data, expected = dd.from_pandas(frame, 2), bsm.discrete_bs("y ~ x", d, shape_formula="z").fit()
    for given in (data[["one", "z"]], pd.Index(["one", "z"])):
        fit = distributed.fit("y ~ x", data, exog_shape=given, client="sync")
        assert_allclose(fit.params, expected.params, rtol=1e-7)
    for given in (frame[["one", "z"]], frame.z, frame[["one", "z"]].to_numpy()):
        with pytest.raises(TypeError, match="shape_formula"):
            distributed.fit("y ~ x", data, exog_shape=given)


def test_a_partition_of_one_row(d):
    formula = "y ~ bs(x, knots=[0], lower_bound=-9, upper_bound=9)"
    data = dd.concat([dd.from_pandas(part, 1) for part in (d[:1], d[1:-1], d[-1:])])
    same(distributed.fit(formula, data, client="sync"), bsm.discrete_bs(formula, d).fit())


@pytest.mark.slow
def test_results_outlive_the_cluster_of_a_persisted_frame(d, tmp_path):
    with dask_distributed.Client(processes=False, dashboard_address=None):
        fit = distributed.fit("y ~ x", dd.from_pandas(d, 3).persist())
    expected = bsm.discrete_bs("y ~ x", d).fit()
    fit.save(tmp_path / "fit")
    same(bsm.load(tmp_path / "fit", trusted=True), expected)
    assert f"{expected.llnull:.3f}" in str(fit.summary())
