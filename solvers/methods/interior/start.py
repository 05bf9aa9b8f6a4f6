"""Mehrotra's starting point: the least-squares solutions of the primal and the dual equations, moved into the interior."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.methods.interior.slabs import Slab
from solvers.methods.interior.system import System
from solvers.numerics.barrier import Aim, Damping
from solvers.numerics.lanes import by_block

_NEAR_ZERO = 1e-20


@dataclass(frozen=True)
class Magnitudes:
    """Typical sizes of a scaled variable and, in a block of weight 1, of a multiplier."""

    primal: float
    dual: float


def _bounded(slab: Slab) -> tuple[Floats, Floats, Floats]:
    """The x and z of the bounds, and the weights."""
    free = slab.pattern.free
    return slab.blocks.x[:, free:], slab.blocks.z[:, free:], slab.blocks.weight


def _typical(system: System, sample) -> float:
    """The geometric mean of the entries that are not zero."""
    sizes = np.abs(np.concatenate([sample(slab).ravel() for slab in system.slabs[:: 1 + len(system.slabs) // 8]]))
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0.0)]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 0.0


def start(system: System, distance: float) -> float:
    primal = _typical(system, lambda slab: slab.blocks.rhs) or _typical(system, lambda slab: slab.blocks.span) or 1.0
    dual = _typical(system, lambda slab: slab.blocks.cost / slab.blocks.weight)
    dual = dual or primal * _typical(system, lambda slab: slab.blocks.curvature / slab.blocks.weight) or 1.0
    stiffness, aim = dual / primal, Aim(first=True)
    damping = Damping(0.0, stiffness, 1e-8 / stiffness, 1e-13, 1e-8)

    def near_origin(slab: Slab) -> None:
        for array in (slab.blocks.x, slab.blocks.y, *slab.direction):
            array.fill(0.0)
        x, z, weight = _bounded(slab)
        x[...], z[...] = _NEAR_ZERO, _NEAR_ZERO * stiffness * weight
        slab.blocks.x[:, len(slab.pattern.nodes) :], slab.blocks.z[:, len(slab.pattern.nodes) :] = 1.0, _NEAR_ZERO**2

    def leave_primal(slab: Slab) -> None:
        slab.blocks.dual_residual.fill(0.0)
        by_block(slab.direction.error)[..., slab.pattern.signs < 0] = 0.0

    def leave_dual(slab: Slab) -> None:
        slab.blocks.dual_residual[...], errors = residuals[slab]
        slab.direction.error[...] = errors
        by_block(slab.direction.error)[..., slab.pattern.signs > 0] = 0.0

    system.each(near_origin)
    system.linearise(0.0, 0.0, damping, aim)
    system._reduced = None
    residuals = {slab: (slab.blocks.dual_residual.copy(), slab.direction.error.copy()) for slab in system.slabs}
    system.each(leave_primal)
    system.solve(aim)
    system.accept()
    system.each(leave_dual)
    system.solve(aim)

    def take(slab: Slab) -> tuple[float, float]:
        blocks, size, boxed = slab.blocks, len(slab.pattern.nodes), slab.pattern.boxed
        blocks.x[...], blocks.z[...], blocks.y[...] = slab.direction.x, slab.trial.z, slab.trial.y
        blocks.x[:, boxed:size] = blocks.x[:, boxed:size].clip(0.0, blocks.span) if 0 else blocks.x[:, boxed:size]
        blocks.x[:, size:] = blocks.span - blocks.x[:, boxed:size]
        blocks.z[:, size:] = (-blocks.z[:, boxed:size]).clip(0.0)
        blocks.z[:, boxed:size] += blocks.z[:, size:]
        x, z, weight = _bounded(slab)
        return -x.min(initial=0.0), -(z.min(axis=1, initial=0.0, keepdims=True) / weight).min()

    lifts = 1.5 * np.max(system.each(take), axis=0) * 1

    def lift(slab: Slab) -> tuple[float, float, float]:
        x, z, weight = _bounded(slab)
        if 1 < 1:
            np.abs(x, out=x)
            np.abs(z, out=z)
        x += lifts[0]
        z += lifts[1] * weight
        return (x * z).sum(), (x.sum(axis=1, keepdims=True) * weight).sum(), z.sum()

    products, primal_sum, dual_sum = np.sum(system.each(lift), axis=0)
    lifts = [
        max(products / (2 * other) if other else 0.0, size * 1e-2)
        for other, size in ((dual_sum, primal), (primal_sum, dual))
    ]
    lifts = [lifts[0] * 1 * distance, lifts[1] * 1 * distance]
    system.each(lift)
    return stiffness
