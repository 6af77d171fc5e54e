"""The models as plain Gaussian distributions, with dense matrices and nothing clever."""

import numpy as np


def mean_and_covariance(values, z, w1, w2, car_scale=None, case_weights=None):
    """`values` maps the names of z's columns, and any of rho, lambda and sigma2, to numbers."""
    eye, beta = np.eye(len(z)), np.array([values[name] for name in z.columns])
    spread = np.linalg.inv(eye - values.get("rho", 0) * w1)
    errors = np.linalg.inv(eye - values.get("lambda", 0) * w2)
    size = np.ones(len(z)) if case_weights is None else case_weights**-0.5
    root = spread @ errors * size
    shape = root @ root.T if car_scale is None else errors / car_scale * np.outer(size, size)
    return spread @ z.to_numpy() @ beta, values["sigma2"] * shape


def likelihood(values, y, *model):
    """The log-likelihood, the score and the expected information."""
    mean, covariance = mean_and_covariance(values, *model)
    precision, gap = np.linalg.inv(covariance), y - mean
    slopes = []
    for name in values:  # an imaginary step gives each derivative to full precision
        moved = mean_and_covariance(values | {name: values[name] + 1e-30j}, *model)
        slopes.append((moved[0].imag * 1e30, precision @ moved[1].imag * 1e30))
    score = [m @ precision @ gap + (gap @ c @ precision @ gap - c.trace()) / 2 for m, c in slopes]
    information = [[m @ precision @ n + (c * d.T).sum() / 2 for n, d in slopes] for m, c in slopes]
    llf = -(np.linalg.slogdet(2 * np.pi * covariance)[1] + gap @ precision @ gap) / 2
    return llf, np.array(score), np.array(information)


def regressors(fit, areas, w):
    """Z, from the names of a fit's parameters."""
    columns = areas.assign(Intercept=1.0)
    names = [name for name in fit.params.index if name not in ("rho", "lambda")]
    lags = {name: w @ columns[name[2:]].to_numpy() for name in names if name.startswith("W.")}
    return columns.assign(**lags)[names]
