"""Rays read from iterates are inexact, so they must pass more than the certificates ask of a vertex."""

import numpy as np

from solvers.arrays import Floats
from solvers.check.certificates import is_descent_ray, proves_infeasible
from solvers.check.kernels import products, transposed_products
from solvers.model.program import Block

_DRIFT = 1e-10  # of a ray against a row, beside the row's largest term
_REACH = 1e3  # how far a variable's terms may outgrow those of a refutation, which must still hold


def is_ray(flat: Block, direction: Floats) -> bool:
    """Beside large coefficients, a slight drift against a row may be all that stops a direction."""
    if not is_descent_ray(flat, direction):
        return False
    ray = np.where(np.isfinite(np.where(direction > 0, flat.upper, flat.lower)), 0.0, direction)
    change, sizes = products(flat.matrix, ray)
    stopped = np.isfinite(np.where(change > 0, flat.row_upper, flat.row_lower))
    rounding = 1e-13 * np.abs(ray).max() * products(flat.matrix, np.ones(flat.size))[1]
    return not (stopped & (np.abs(change) > _DRIFT * sizes + rounding)).any()


def is_refutation(flat: Block, multipliers: Floats) -> bool:
    """Dependent rows cancel to noise, so the contradiction must far outweigh what is left on unbounded variables."""
    if not proves_infeasible(flat, multipliers):
        return False
    sides = np.where(multipliers > 0, flat.row_lower, flat.row_upper)
    multipliers, sides = np.where(np.isfinite(sides), (multipliers, sides), 0.0)
    slope, sizes = transposed_products(flat.matrix, multipliers)
    ends = np.where(slope > 0, flat.upper, flat.lower)
    endless = np.isinf(ends) & (slope != 0)
    noise = (np.abs(slope[endless]) / np.maximum(sizes[endless], 1e-5 * sizes.max(initial=0.0))).max(initial=0.0)
    terms = np.r_[multipliers * sides, -slope * np.where(np.isinf(ends), 0.0, ends)]
    return bool(terms.sum() > _REACH * noise * np.abs(terms).sum())
