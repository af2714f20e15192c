"""The groups of fields in a result, which ParaView lists and `hpcipm plot` draws."""

#: The gaps take the rest of a field's path.
TITLES = {
    "mean": "mean of {}",
    "variance": "variance of {}",
    "quantile": "{} quantile of {}",
    "probability": "probability of {}",
    "sobol": "Sobol index of {} in {}",
    "sobol_total": "total Sobol index of {} in {}",
    "sobol_unexplained": "share of the variance of {} that the Sobol indices leave",
    "standard_error": "standard error of the {} of {}",
    "guard": "cells whose closure is {}",
    "resolution": "estimated relative error of the variance of {}",
}
