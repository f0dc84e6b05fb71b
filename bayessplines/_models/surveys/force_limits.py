"""Upper limits of a force of infection that respect what the data say of its integrals.

Where a force is low, its logarithm is vague, and the normal approximation of `pl` and `glmm` puts
the upper limit at forces that would have infected everyone. What the data fix is log ∫λ over the
lives of those surveyed, and that approximation takes it to be linear in the parameters.

So each value is raised by s standard errors, with the other parameters following it as in a profile
likelihood. Along that path the integrals come to exceed their linearizations. With the largest such
excess e, in standard errors of its integral, the point is as unlikely as √(s² + e²) standard
errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._inference.bands import Transform, WaldBand
from bayessplines._inference.parameters import Parameters, Values

STEPS = 128
_INTEGRALS = 16
_RISES = 8 * np.linspace(0, 1, 33) ** 2


@dataclass(frozen=True)
class _HeldDown:
    """From values on the normal scale to the rises that are equally unlikely."""

    centre: Array
    se: Array
    roots: Array
    """For each point, how unlikely each of the `_RISES` is, in standard errors."""
    scale: Transform

    def __call__(self, normal: Array) -> Array:
        z = (normal - self.centre) / np.maximum(self.se, 1e-300)
        rises = [np.interp(z[..., i], roots, _RISES) for i, roots in enumerate(self.roots)]
        return self.scale.value(self.centre + self.se * np.minimum(np.stack(rises, axis=-1), z))


def held_down(parameters: Parameters, found: Values, lives: Sequence[DesignMatrix]) -> Values:
    """`found` has equally many points for each of the `lives`.

    Those are the log force at `STEPS` even steps. The data inform its integrals from the first.
    """
    band = found.band
    if not isinstance(band, WaldBand) or band.columns is None:
        return found
    estimate, each = parameters.estimate, len(band.centre) // len(lives)
    roots = [
        _roots(
            band.columns.take(np.arange(each) + i * each), life, estimate.theta, estimate.covariance
        )
        for i, life in enumerate(lives)
    ]
    value = _HeldDown(band.centre, band.centre_se, np.vstack(roots), band.transform)
    transform = Transform(value, band.transform.slope)
    return replace(found, band=replace(band, transform=transform, columns=None))


def _roots(points: DesignMatrix, life: DesignMatrix, theta: Array, covariance: Covariance) -> Array:
    ends = np.arange(1, _INTEGRALS + 1) * (STEPS // _INTEGRALS)
    shares = special.softmax(np.where(np.arange(STEPS) < ends[:, None], life(theta), -np.inf), 1)
    se = np.sqrt(life.combined(sparse.csr_array(shares)).variance(covariance)).clip(min=1e-12)
    roots = np.empty((len(points), len(_RISES)))
    for i, variance in enumerate(points.variance(covariance)):
        path = covariance @ points.take(slice(i, i + 1)).transpose_product(np.ones(1))
        moves = np.outer(_RISES, life(path) - life.offset) / np.sqrt(max(variance, 1e-300))
        excess = np.log(np.exp(moves.clip(-300, 300)) @ shares.T) - moves @ shares.T
        roots[i] = np.hypot(_RISES, (excess / se).max(axis=1))
    return np.maximum.accumulate(roots, axis=1)
