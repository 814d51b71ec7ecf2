"""pbc: survival given the age at registration.

Usage: python examples/covariate.py [output.png]
"""

import sys

import jaxpresmooth as jps


def main(path: str = "covariate.png") -> None:
    """Three ages, with no model of how age acts."""
    pbc = jps.datasets.pbc()
    fits = jps.conditional(
        "time", "status", pbc, event_value=2, covariate="age", values=[35, 50, 65]
    )
    print(fits, fits.restricted_mean(3000), sep="\n\n")
    ax = fits.plot()
    ax.set_xlabel("Days")
    ax.figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
