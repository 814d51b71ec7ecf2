"""Published data sets. Each is a dict of NumPy columns, which `data=` and data frames accept."""

import csv
from importlib import resources

import numpy as np

__all__ = ["aarset", "alloauto", "channing", "colon", "pbc", "stanford_heart"]


def alloauto() -> dict[str, np.ndarray]:
    """101 leukaemia patients after a bone marrow transplant.

    Returns:
        A dict of columns: `time`, months to death or relapse; `type`, 1 allogeneic and 2
        autologous; `delta`, 1 for death or relapse and 0 for censoring.

    References:
        Klein and Moeschberger, *Survival Analysis*, through R's KMsurv.

    Examples:
        >>> import jaxpresmooth as jps
        >>> list(jps.datasets.alloauto())
        ['time', 'type', 'delta']
    """
    return _read("alloauto")


def channing() -> dict[str, np.ndarray]:
    """462 residents of the Channing House retirement centre, with late entry.

    Returns:
        A dict of columns: `entry` and `time`, ages in months on arrival and on leaving; `event`, 1
        for death; `gender`, 1 male and 2 female. In four rows the entry is not before the time.

    References:
        Hyde (1980), through R's KMsurv.

    Examples:
        >>> import jaxpresmooth as jps
        >>> len(jps.datasets.channing()["time"])
        462
    """
    return _read("channing")


def pbc() -> dict[str, np.ndarray]:
    """418 patients with primary biliary cirrhosis at the Mayo Clinic.

    Returns:
        A dict of columns: `time`, days from registration; `status`, 0 censored, 1 transplant and 2
        death; `sex`, "f" or "m"; `age`, in years.

    References:
        Fleming and Harrington (1991), through R's survival.

    Examples:
        >>> import jaxpresmooth as jps
        >>> list(jps.datasets.pbc())
        ['time', 'status', 'sex', 'age']
    """
    return _read("pbc")


def stanford_heart() -> dict[str, np.ndarray]:
    """103 patients of the Stanford heart transplant programme.

    Returns:
        A dict of columns: `time`, days from acceptance, of which one is 0; `event`, 1 for death.

    References:
        Crowley and Hu (1977), through the `jasa` data of R's survival.

    Examples:
        >>> import jaxpresmooth as jps
        >>> print(jps.datasets.stanford_heart()["event"].sum())
        75
    """
    return _read("stanford_heart")


def aarset() -> dict[str, np.ndarray]:
    """50 uncensored device lifetimes with a bathtub hazard.

    Returns:
        A dict with one column: `time`, in the source's own unit.

    References:
        Aarset (1987), from public reprints of its table.

    Examples:
        >>> import jaxpresmooth as jps
        >>> len(jps.datasets.aarset()["time"])
        50
    """
    return _read("aarset")


def colon() -> dict[str, np.ndarray]:
    """929 patients in a trial of chemotherapy after surgery for colon cancer.

    Returns:
        A dict of columns: `treatment`, "Obs", "Lev" or "Lev+5FU"; `age`, in years; `nodes`, the
        number with cancer, or NaN; `recurrence_days` and `recurred`, 1 for a recurrence; `days` and
        `died`, 1 for death.

    References:
        Moertel and others (1990), through the `colon` data of R's survival.

    Examples:
        >>> import jaxpresmooth as jps
        >>> print(jps.datasets.colon()["died"].sum())
        452
    """
    return _read("colon")


def _read(name: str) -> dict[str, np.ndarray]:
    text = resources.files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    columns = zip(*csv.reader(text.splitlines()), strict=True)
    return {header: _typed(header, cells) for header, *cells in columns}


def _typed(header: str, cells: list[str]) -> np.ndarray:
    if header in ("sex", "treatment"):
        return np.array(cells)
    if header in ("time", "entry", "age", "nodes", "days", "recurrence_days"):
        return np.array([float(cell or "nan") for cell in cells])
    return np.array([int(cell) for cell in cells])
