"""Without presmoothing, the figures of R's survival 3.5-3. See data/survival_expected.R."""

import json

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases

EXPECTED = json.loads((cases.DATA / "survival_expected.json").read_text())


def table(name):
    data = getattr(jps.datasets, name.removesuffix("_weighted").removesuffix("_late"))()
    data["third"] = np.arange(len(data["time"])) % 3
    if "status" in data:
        data |= {"event": data["status"] == 2, "old": data["age"] > 55}
    data.setdefault("event", data.get("delta", np.ones(len(data["time"]))))
    if name.endswith("_weighted"):
        data["weight"] = data["age"] / 50 if "age" in data else data["entry"] / 900
    if name.endswith("_late"):
        data["entry"] = np.floor(data["time"] * data["third"] / 3)
    usable = data["time"] > data.get("entry", -1)
    return {key: values[usable] for key, values in data.items()}


def classical(function, name, outcome="event", **options):
    data = table(name)
    optional = {key: key for key in ("weight", "entry") if key in data}
    return function("time", outcome, data, presmoothing="none", **optional, **options)


def assert_as_in_r(ours, theirs, rtol=1e-8):
    """Compare with R's figures, of which one may be missing because S is 0 or 1 there."""
    theirs = np.array(theirs, float)
    assert np.isfinite(ours).all()
    assert np.isnan(theirs).sum() <= 1
    np.testing.assert_allclose(np.where(np.isnan(theirs), np.nan, ours), theirs, rtol, 1e-14)


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard"])
@pytest.mark.parametrize("name", EXPECTED["curves"])
def test_curves_and_their_errors(name, estimand):
    fit, theirs = classical(jps.presmooth, name, estimand=estimand), EXPECTED["curves"][name]
    assert_as_in_r(fit(theirs["time"]), theirs[estimand], rtol=1e-10)
    assert_as_in_r(fit.standard_error(theirs["time"]), theirs[f"{estimand}_error"])


@pytest.mark.parametrize(
    ("name", "scale"),
    [(name, "log-log") for name in EXPECTED["curves"]]
    + [("alloauto", scale) for scale in ("log", "logit", "linear")],
)
def test_limits(name, scale):
    fit, theirs = classical(jps.presmooth, name), EXPECTED["curves"][name]
    time = np.array(theirs["time"])
    alive = fit(time) > 0
    found = fit.interval(time[alive], scale="auto" if scale == "log-log" else scale)
    for ours, side in zip(found, ("lower", "upper"), strict=True):
        assert_as_in_r(ours, np.array(theirs["limits"][scale][side])[alive])


@pytest.mark.parametrize("name", EXPECTED["curves"])
def test_quartiles_and_restricted_means(name):
    fit, theirs = classical(jps.presmooth, name), EXPECTED["curves"][name]
    ours = fit.quantile([0.25, 0.5, 0.75])
    for field, values in zip(
        ("value", "lower", "upper"), theirs["quartiles"].values(), strict=True
    ):
        assert getattr(ours, field) == pytest.approx(
            [np.inf if x is None else x for x in values], 1e-8
        )
    mean = fit.restricted_mean(theirs["horizon"][0])
    assert mean.value == pytest.approx(theirs["mean"][0], 1e-8)
    if not name.endswith("_weighted"):  # R takes every weight for a frequency here
        assert mean.standard_error == pytest.approx(theirs["mean"][1], 1e-8)


@pytest.mark.parametrize(
    ("case", "name", "options", "df"),
    [
        ("alloauto", "alloauto", {"by": "type"}, 1),
        ("alloauto_rho", "alloauto", {"by": "type", "rho": 1}, 1),
        ("pbc", "pbc", {"by": ["sex", "old"]}, 3),
        ("pbc_strata", "pbc", {"by": "sex", "strata": "old", "rho": 0.5}, 1),
        ("stanford_heart", "stanford_heart", {"by": "third"}, 2),
        ("aarset", "aarset", {"by": "third"}, 2),
        ("channing", "channing", {"by": "gender"}, 1),
        ("pbc_weighted", "pbc_weighted", {"by": "sex", "strata": "old"}, 1),
    ],
)
def test_logrank(case, name, options, df):
    test = classical(jps.logrank, name, **options)
    assert test.df == df
    for field, theirs in EXPECTED["tests"][case].items():
        assert_as_in_r(np.ravel(getattr(test, field)), theirs)


@pytest.mark.parametrize("name", EXPECTED["incidence"])
def test_incidences_and_their_errors(name):
    fits, theirs = classical(jps.cumulative_incidence, name, "status"), EXPECTED["incidence"][name]
    for state, fit in {"1": fits[1], "2": fits[2], "survival": fits.survival}.items():
        assert_as_in_r(fit(theirs["time"]), theirs[state]["value"], rtol=1e-10)
        if (state, name) != ("survival", "pbc_late"):  # ours is Greenwood's, and R's the jackknife
            assert_as_in_r(fit.standard_error(theirs["time"]), theirs[state]["error"])


def test_curves_from_a_start():
    fits = classical(jps.presmooth, "channing", by="gender", start=869)
    for sex, theirs in EXPECTED["start"].items():
        assert_as_in_r(fits[int(sex)](theirs["time"]), theirs["value"], rtol=1e-10)
        assert_as_in_r(fits[int(sex)].standard_error(theirs["time"]), theirs["error"])
