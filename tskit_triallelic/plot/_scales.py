"""Colour scales and residuals, which pooled and joint heat maps share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.colors import Normalize

RESIDUAL_COLOURS = "RdBu_r"
COMPARISON_TITLES = "Data", "Model", "Data less model"
_MOST_COLOUR_RANGE = 1e4  # so that nearly empty bins do not use up the colours
_COLOUR_MARGIN = 1.01  # keeps the scale's ends apart when all bins are equal
# The ends of the residuals' scale, in standard deviations. Noise stays pale, and one
# wild bin does not wash out the rest.
_RESIDUAL_LIMITS = (3, 10)
_LEAST_EXPECTED = 1e-12  # sites; keeps the residual finite where the model has none


def shared_scale(tables: Sequence[np.ndarray]) -> Normalize | None:
    """One logarithmic scale for all the tables, unless they hold nothing."""
    from matplotlib.colors import LogNorm

    values = np.concatenate([table[table > 0] for table in tables])
    if not values.size:
        return None
    lowest = max(values.min(), values.max() / _MOST_COLOUR_RANGE)
    return LogNorm(lowest / _COLOUR_MARGIN, values.max())


def residual_scale(residuals: np.ndarray) -> Normalize:
    from matplotlib.colors import Normalize

    limit = float(np.clip(np.abs(residuals).max(), *_RESIDUAL_LIMITS))
    return Normalize(-limit, limit)


def deviance_residuals(data: np.ndarray, model: np.ndarray) -> np.ndarray:
    """sign(d - m) sqrt(2 (d ln(d / m) - d + m)), for Poisson counts d of mean m.

    Bins that are empty in both are masked.
    """
    from scipy.special import kl_div

    deviance = 2 * kl_div(data, np.maximum(model, _LEAST_EXPECTED))
    residuals = np.sign(data - model) * np.sqrt(np.maximum(deviance, 0))
    return np.ma.masked_where(data + model == 0, residuals)


def factor_to_data(data: np.ndarray, model: np.ndarray) -> float:
    """What scales the model to the data's total."""
    if not (data.any() and model.any()):
        raise ValueError(
            "The data or the model is all zeros, so there is nothing to compare."
        )
    return data.sum() / model.sum()
