"""Doreian's published Huk and Louisiana tables, beside ours.

    python examples/doreian_tables.py FOLDER

FOLDER holds doreian_huk/ (huk.csv, hukW.csv) and doreian_louisiana/ (louisiana.csv, edges.csv).
The data are Mitchell's (1969) and Doreian's, as distributed in Leenders and Zucca's SNA4DSData.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geospatreg as gsr

HUK = "y ~ PFMP + POWN + PSGR + PMNT + PSWP"
LOUISIANA = "democratic ~ perc_black + perc_cath + perc_urban + black_political_equality"
# Estimates, then standard errors, in the order of `params`, with sigma2 last where it is printed.
PUBLISHED = [
    ("huk", HUK, "ols", "ml", "1.15 3.79 -1.91 .46 38.38 17.17", "2.94 .94 .44 .16 7.02 7.94"),
    (
        "huk",
        HUK,
        "lag",
        "ml",
        "-.88 2.27 -1.07 .18 30.46 12.43 .47 126.4",
        "2.48 .81 .38 .14 5.89 6.52 .11 23.9",
    ),
    (
        "huk",
        HUK,
        "lag",
        "ols",
        "-1.38 1.89 -.86 .11 28.49 11.26 .59",
        "2.62 .93 .45 .16 6.51 7.01 .14",
    ),
    (
        "huk",
        HUK,
        "error",
        "ml",
        "3.83 2.31 -1.11 .39 28.38 12.62 .58 148.9",
        "4.43 .81 .43 .18 6.62 7.48 .13 28.67",
    ),
    ("huk", "y ~ 1", "lag", "ml", "2.67 .83 211.4", "2.22 .07 41.36"),
    ("louisiana", LOUISIANA, "ols", "ml", "21.03 .01 .30 -.11 .39", "4.40 .08 .04 .04 .06"),
    (
        "louisiana",
        LOUISIANA,
        "lag",
        "ml",
        "13.78 -.004 .22 -.10 .29 .31 49.78",
        "4.67 .07 .05 .04 .06 .09 8.83",
    ),
    (
        "louisiana",
        LOUISIANA,
        "lag",
        "ols",
        "12.34 -.007 .21 -.10 .28 .37",
        "4.99 .08 .05 .04 .07 .12",
    ),
    (
        "louisiana",
        LOUISIANA,
        "error",
        "ml",
        "26.93 -.11 .37 -.07 .25 .68 39.91",
        "4.50 .07 .06 .03 .06 .10 7.34",
    ),
]


def load(folder):
    """Each study's table and weights."""
    huk = pd.read_csv(folder / "doreian_huk" / "huk.csv")
    # The published fits use this matrix as it is, although its columns sum to one, not its rows.
    matrix = np.loadtxt(folder / "doreian_huk" / "hukW.csv", delimiter=",")
    parishes = pd.read_csv(folder / "doreian_louisiana" / "louisiana.csv", index_col="id")
    edges = pd.read_csv(folder / "doreian_louisiana" / "edges.csv")
    touching = gsr.weights.from_pairs(edges, ids=parishes.index, symmetric=True, style="row")
    return {"huk": (huk, gsr.weights.from_matrix(matrix)), "louisiana": (parishes, touching)}


def tables(studies):
    """Each fit, with its estimates beside the published ones."""
    for study, formula, model, method, estimates, errors in PUBLISHED:
        with warnings.catch_warnings(action="ignore", category=gsr.errors.ModelWarning):
            fit = gsr.fit(formula, *studies[study], model=model, method=method)
        table = fit.table()[["estimate", "se"]]
        table.loc["sigma2"] = fit.sigma2, fit.sigma2_se
        printed = np.array([estimates.split(), errors.split()], float)
        yield (
            study,
            fit,
            table[: printed.shape[1]].assign(published=printed[0], published_se=printed[1]),
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    studies = load(Path(sys.argv[1]))
    for study, fit, table in tables(studies):
        print(f"\n{study.title()}: {fit.model} model by {fit.method}\n{table.round(3)}")
        print(
            f"FIT: {fit.pseudo_r2:.2f} with the fitted values, {fit.pseudo_r2_trend:.2f} with "
            "the trend"
        )
    huk, w = studies["huk"]
    rho = gsr.fit(HUK, huk, w.restyle("binary").symmetrize().restyle("row")).params["rho"]
    print(f"\nHuk with rows that sum to one: rho = {rho:.3f}")
