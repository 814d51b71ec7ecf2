"""Tables with spikes, ties, gaps, weights or late entry, for what must hold on any data."""

import warnings

import numpy as np

import jaxpresmooth as jps

KINDS = ("spiky", "tied", "gapped", "atom", "counted", "sampled", "late", "late sampled")


def awkward_table(kind, seed):
    """60 rows of one of the KINDS, with causes 1 and 2."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n = 60
    life, censoring = rng.exponential(50, n), rng.uniform(1, 120, n)
    if kind == "spiky":
        life = 30 * np.ceil(life / 30) + rng.integers(0, 3, n)
    if kind == "gapped":
        life, censoring = life + 80 * (life > 20), censoring + 40 * (censoring > 50)
    if kind == "atom":
        life *= rng.random(n) > 0.3
    data = {"time": np.minimum(life, censoring), "event": life <= censoring}
    data["cause"] = data["event"] * (1 + (np.arange(n) % 3 == 0))
    if kind == "tied":
        data["time"] = 10 * np.ceil(data["time"] / 10)
    if "late" in kind:
        data["entry"] = data["time"] * rng.random(n) * (rng.random(n) < 0.5)
    if kind == "counted" or "sampled" in kind:
        data["weight"] = rng.integers(1, 5, n) if kind == "counted" else rng.lognormal(0, 0.7, n)
    return data


def cut_rows(data, seed):
    """A table's follow-up in up to three rows a subject, with some cuts at others' times."""
    rng = np.random.default_rng(seed)
    time = data["time"]
    entry = data.get("entry", np.zeros(len(time)))
    for _ in range(2):
        where = np.where(
            rng.random(len(time)) < 0.5, rng.permutation(time), 100 * rng.random(len(time))
        )
        is_cut = (where > entry) & (where < time)
        earlier = {k: v[is_cut] * (k not in ("event", "cause")) for k, v in data.items()}
        earlier |= {"time": where[is_cut], "entry": entry[is_cut]}
        later = data | {"entry": np.where(is_cut, where, entry)}
        data = {k: np.r_[later[k], earlier[k]] for k in later}
        time, entry = data["time"], data["entry"]
    return data


def fit_table(data, curve, **options):
    """Fit what `curve` names: an estimand, cause 1 or 2, "all causes" or "logrank"."""
    options |= {name: name for name in ("weight", "entry") if name in data}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Fewer than 5|Nobody is at risk")
        if curve == "logrank":
            return jps.logrank("time", "event", data, by="arm", **options)
        if curve in (1, 2, "all causes"):
            fits = jps.cumulative_incidence("time", "cause", data, **options)
            return fits.survival if curve == "all causes" else fits[curve]
        return jps.presmooth("time", "event", data, estimand=curve, **options)
