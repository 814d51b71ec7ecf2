"""Published data sets. Each is a dict of NumPy columns, which `data=` and data frames accept."""

import csv
from importlib import resources

import numpy as np

__all__ = ["aarset", "alloauto", "channing", "pbc", "stanford_heart"]


def alloauto() -> dict[str, np.ndarray]:
    """101 leukaemia patients after a bone marrow transplant.

    Columns: `time`, months to death or relapse; `type`, 1 allogeneic and 2 autologous; `delta`,
    1 for death or relapse and 0 for censoring.

    Source: Klein and Moeschberger, *Survival Analysis*, through R's KMsurv.
    """
    return _read("alloauto")


def channing() -> dict[str, np.ndarray]:
    """462 residents of the Channing House retirement centre, with late entry.

    Columns: `entry` and `time`, ages in months on arrival and on leaving; `event`, 1 for death;
    `gender`, 1 male and 2 female. In four rows the entry is not before the time.

    Source: Hyde (1980), through R's KMsurv.
    """
    return _read("channing")


def pbc() -> dict[str, np.ndarray]:
    """418 patients with primary biliary cirrhosis at the Mayo Clinic.

    Columns: `time`, days from registration; `status`, 0 censored, 1 transplant and 2 death;
    `sex`, "f" or "m"; `age`, in years.

    Source: Fleming and Harrington (1991), through R's survival.
    """
    return _read("pbc")


def stanford_heart() -> dict[str, np.ndarray]:
    """103 patients of the Stanford heart transplant programme.

    Columns: `time`, days from acceptance, of which one is 0; `event`, 1 for death.

    Source: Crowley and Hu (1977), through the `jasa` data of R's survival.
    """
    return _read("stanford_heart")


def aarset() -> dict[str, np.ndarray]:
    """50 uncensored device lifetimes with a bathtub hazard.

    Column: `time`, in the source's own unit.

    Source: Aarset (1987), from public reprints of its table.
    """
    return _read("aarset")


def _read(name: str) -> dict[str, np.ndarray]:
    text = resources.files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    columns = zip(*csv.reader(text.splitlines()), strict=True)
    return {header: _typed(header, cells) for header, *cells in columns}


def _typed(header: str, cells: list[str]) -> np.ndarray:
    kind = float if header in ("time", "entry", "age") else str if header == "sex" else int
    return np.array([kind(cell) for cell in cells])
