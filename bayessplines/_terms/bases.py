"""The spline bases and their penalties, before centring and scaling."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from bayessplines._algebra.types import Array
from bayessplines._terms.sample import Sample
from bayessplines._terms.spline import Spline, clamped

_THIN_PLATE_KNOTS = 400
_ADAPTIVE_PENALTIES = 5
_MOST_ITERATIONS = 100


@dataclass(frozen=True)
class Fall:
    """Below its range a curve follows slope·log(x + shift), whatever its coefficients.

    Any slope that was estimated would, in some draws, turn the curve upwards.
    """

    slope: float
    shift: float

    def __call__(self, x: Array, start: float, derivative: bool) -> Array:
        """It is zero from `start` on, and level below x = 0."""
        shifted = np.clip(x, 0, start) + self.shift
        if derivative:
            return self.slope / shifted * ((x >= 0) & (x < start))
        return self.slope * np.log(shifted / (start + self.shift))


@dataclass(frozen=True)
class Basis:
    """k functions with the penalty ‖root·β‖², which spares `n_null` of their dimensions."""

    spline: Spline
    root: Array
    n_null: int
    local_weights: Array | None = None
    """For several penalties: the weight that each gives to every row of `root`."""
    anchor: Array | None = None
    """Linear conditions that the random part obeys, where the basis has its own natural split."""
    fall: Fall | None = None


@dataclass(frozen=True)
class Request:
    """A checked request for `k` functions. `knots` are interior, and None means the default."""

    sample: Sample
    k: int
    degree: int
    knots: Array | None
    order: int = 2
    """Of the penalty, for a basis that takes `m`."""
    boundary: tuple[float, float] | None = None
    """The outer knots, if they are not the data's ends."""

    def breaks(self, count: int, by_frequency: bool = True) -> Array:
        """The two ends, around the requested knots or `count` of them at quantiles."""
        knots = (
            self.sample.interior_knots(count, by_frequency) if self.knots is None else self.knots
        )
        low, high = self.boundary or self.sample.span
        return np.concatenate([[low], knots, [high]])


def _derivative_root(breaks: Array, derivative: Callable[[Array], Array], degree: int) -> Array:
    """A root of ∫g², exact by Gauss–Legendre quadrature if g has this degree between the knots."""
    nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
    half = np.diff(breaks)[:, None] / 2
    points = breaks[:-1, None] + half * (nodes + 1)
    return derivative(points.ravel()) * np.sqrt(half * weights).reshape(-1, 1)


def _with_bending_penalty(spline: Spline) -> Basis:
    root = _derivative_root(spline.breaks, lambda x: spline(x, 2), spline.degree - 2)
    return Basis(spline, root, 2)


def _leading_eigenvectors(matrix: Array, k: int) -> Array:
    """Those of the k eigenvalues that are largest in size, by subspace iteration.

    A thin plate's eigenvalues fall so fast that a few steps reach rounding error, in a tenth of the
    time of a full decomposition.
    """
    n = len(matrix)
    images = np.cos(np.outer((np.arange(n) + 0.5) * np.pi / n, np.arange(min(2 * k + 10, n))))
    for _ in range(_MOST_ITERATIONS):
        basis = np.linalg.qr(images)[0]
        images = matrix @ basis
        values, rotation = np.linalg.eigh(basis.T @ images)
        order = np.argsort(-np.abs(values))
        values, images = values[order[:k]], images @ rotation[:, order]
        vectors = basis @ rotation[:, order[:k]]
        errors = np.linalg.norm(images[:, :k] - vectors * values, axis=0)
        if (errors < 1e-10 * np.abs(values) + 1e-14 * abs(values[0])).all():
            break
    return vectors


def _thin_plate(request: Request) -> Basis:
    """Wood (2003). In one dimension its functions are natural splines of degree 2m - 1."""
    values, k, m = request.sample.values, request.k, request.order
    degree, count = 2 * m - 1, min(len(values), max(_THIN_PLATE_KNOTS, 2 * k))
    centres = values[np.round(np.linspace(0, len(values) - 1, count)).astype(int)]
    u = (centres - centres[0]) / (centres[-1] - centres[0])

    def monomials(r: int) -> Array:
        return np.column_stack([math.perm(j, r) * u ** max(j - r, 0) for j in range(m)])

    # The r-th derivative of |x - u| to the power of the degree is a multiple of powers[degree - r],
    # at each centre. The highest jumps there, and is taken from the right.
    gap = u[:, None] - u
    powers = [np.copysign(1.0, gap)]
    for _ in range(degree):
        powers.append(powers[-1] * gap)
    leading = _leading_eigenvectors(powers[degree], k)
    radial = leading @ np.linalg.qr(leading.T @ monomials(0), mode="complete")[0][:, m:]
    derivatives = [
        np.hstack([math.perm(degree, r) * (powers[degree - r] @ radial), monomials(r)])
        for r in range(degree + 1)
    ]

    def penalized_derivative(x: Array) -> Array:
        piece = np.repeat(np.arange(count - 1), len(x) // (count - 1))
        step = (x - u[piece])[:, None]
        return np.sum(
            [derivatives[m + j][piece] * step**j / math.factorial(j) for j in range(m)], 0
        )

    # De Boor and Fix (1973): a B-spline's coefficient is Σ eᵣ·f⁽ʳ⁾·(degree - r)!/degree! at the
    # middle one of its inner knots, eᵣ being the symmetric polynomials of their distances from it.
    middle = np.pad(np.arange(count), m - 1, mode="edge")
    symmetric = np.eye(degree, 1) * np.ones(len(middle))
    for knot in sliding_window_view(clamped(u, degree - 1), degree).T:
        symmetric[1:] += (knot - u[middle]) * symmetric[:-1]
    coefficients = np.zeros((len(middle), k))
    for r in range(degree):
        coefficients += symmetric[r, :, None] / math.perm(degree, r) * derivatives[r][middle]
    spline = Spline(clamped(centres, degree), coefficients, degree, m == 1, m == 1)
    root = _derivative_root(u, penalized_derivative, m - 1)
    return Basis(spline, root, m, anchor=np.eye(k)[-m:])


def natural_spline(breaks: Array) -> Spline:
    """Natural cubic splines whose coefficients are their values at the knots."""
    curve = make_interp_spline(breaks, np.eye(len(breaks)), k=3, bc_type="natural")
    return Spline(curve.t, curve.c, 3)


def _cubic_regression(request: Request) -> Basis:
    return _with_bending_penalty(natural_spline(request.breaks(request.k - 2, by_frequency=False)))


def _natural(request: Request) -> Basis:
    return _with_bending_penalty(natural_spline(request.breaks(request.k - 2)))


def _cyclic(request: Request) -> Basis:
    """Periodic cubic splines, held by their values at the knots, which here include both ends."""
    assert request.knots is not None
    heights = np.eye(request.k - 1)[np.arange(request.k) % (request.k - 1)]
    curve = make_interp_spline(request.knots, heights, k=3, bc_type="periodic")
    return replace(_with_bending_penalty(Spline(curve.t, curve.c, 3, periodic=True)), n_null=1)


def _even_b_splines(low: float, high: float, k: int, degree: int) -> Spline:
    margin = (high - low) / 1000
    step = (high - low + 2 * margin) / (k - degree)
    return Spline.b_splines(low - margin + step * np.arange(-degree, k + 1), degree)


def _p_spline(request: Request) -> Basis:
    """Eilers and Marx (1996)."""
    spline = _even_b_splines(*request.sample.span, request.k, request.degree)
    return Basis(spline, np.diff(np.eye(request.k), request.order, axis=0), request.order)


def _adaptive(request: Request) -> Basis:
    """A P-spline whose penalty weights are themselves a cubic B-spline along the variable."""
    plain = _p_spline(request)
    position = np.linspace(0, 1, len(plain.root))
    weights = _even_b_splines(0, 1, _ADAPTIVE_PENALTIES, 3)(position).T
    return Basis(plain.spline, plain.root, 2, local_weights=weights)


def _b_spline(request: Request) -> Basis:
    k, degree = request.k, request.degree
    if request.knots is None:
        return _with_bending_penalty(_even_b_splines(*request.sample.span, k, degree))
    knots = clamped(request.breaks(k - degree - 1), degree)
    return _with_bending_penalty(Spline.b_splines(knots, degree))


def _truncated_powers(request: Request) -> Basis:
    """The coefficient of (x - κ)₊ᵖ is the jump of the p-th derivative at κ, over p!."""
    degree = request.degree
    breaks = request.breaks(request.k - degree - 1)
    spline = Spline.b_splines(clamped(breaks, degree), degree)
    jumps = np.diff(spline((breaks[:-1] + breaks[1:]) / 2, degree), axis=0)
    return Basis(spline, jumps, degree + 1, anchor=np.eye(request.k)[: degree + 1])


def _steps(request: Request) -> Basis:
    """Constant on each interval (κⱼ, κⱼ₊₁]."""
    breaks = request.breaks(request.k - 1)
    breaks[1:] = np.nextafter(breaks[1:], np.inf)
    return Basis(Spline.b_splines(breaks, 0), np.diff(np.eye(request.k), axis=0), 1)


@dataclass(frozen=True)
class BasisKind:
    """A row of the table of bases."""

    build: Callable[[Request], Basis]
    options: tuple[str, ...] = ()
    degree: int = 3
    least_degree: int = 1
    default_k: int = 10
    least_k: int = 3
    natural: bool = False
    most_order: int = 2

    def knotless(self, degree: int) -> int:
        """How many functions there are with no interior knot."""
        return 2 if self.natural else degree + 1


BASES = {
    "tp": BasisKind(_thin_plate, ("m",), natural=True, most_order=3),
    "cr": BasisKind(_cubic_regression, ("knots",), natural=True),
    "cc": BasisKind(_cyclic, ("knots",), least_k=4),
    "ps": BasisKind(_p_spline, ("degree", "m"), most_order=4),
    "bs": BasisKind(_b_spline, ("knots", "degree"), least_degree=2),
    "ns": BasisKind(_natural, ("knots", "boundary"), natural=True),
    "tr": BasisKind(_truncated_powers, ("knots", "degree"), degree=2),
    "step": BasisKind(_steps, ("knots",), degree=0, least_degree=0, least_k=2),
    "const": BasisKind(_steps, degree=0, least_degree=0, default_k=1, least_k=1),
    "ad": BasisKind(_adaptive, default_k=40, least_k=_ADAPTIVE_PENALTIES + 3),
}
