"""What a survey measures: true prevalence, averaged over an age band and seen through a test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.matrices import DesignMatrix, MatrixBase
from bayessplines._algebra.sparse import Operator, times_diagonal
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import HasIdentifiedIntegral, IdentifiedIntegral
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.predictor_map import (
    HasCurvature,
    HasPullback,
    PredictorMap,
    Pullback,
    curvature,
    keeping_last,
    linearized,
    through,
    with_pullback,
)

_TINY = 1e-150


@dataclass(frozen=True)
class Measured(HasCurvature, HasIdentifiedIntegral, HasPullback):
    """The logit of se·π + (1 - sp)·(1 - π), where π is an average of true prevalences.

    Sensitivity and specificity are one-row predictors on the logit scale.
    """

    true: PredictorMap
    link: Link
    averaging: sparse.csr_array
    accuracy: tuple[DesignMatrix, DesignMatrix]

    def __len__(self) -> int:
        return int(self.averaging.shape[0])

    @cached_property
    def _average(self) -> Operator:
        return Operator(self.averaging)

    def _rates(self, theta: Array) -> list[Array]:
        """se, 1 - se, sp and 1 - sp."""
        logits = [columns(theta) for columns in self.accuracy]
        return [special.expit(signed) for logit in logits for signed in (logit, -logit)]

    @cached_property
    def _known_rates(self) -> list[Array] | None:
        estimated = any(columns.dense.size for columns in self.accuracy)
        return None if estimated else [rate[0] for rate in self._rates(np.zeros(0))]

    @keeping_last
    def _at(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """At each point, the true predictor and the slope of its share; and in each row, the
        true shares positive and negative."""
        eta = self.true(theta)
        p, q, slope = self.link.shares(eta)
        return eta, slope, self._average(p), self._average(q)

    def __call__(self, theta: Array) -> Array:
        p, q, _ = self.link.shares(self.true(theta))
        positive, negative = shares_testing(
            [self._average(p), self._average(q)], self._rates(theta)
        )
        return np.log(positive / negative)

    def with_pullback(self, theta: Array) -> tuple[Array, Pullback]:
        eta, pullback_true = with_pullback(self.true, theta)
        p, q, slope = self.link.shares(eta)
        p, q = self._average(p), self._average(q)
        detected, missed, cleared, false_alarm = rates = self._known_rates or self._rates(theta)
        positive, negative = shares_testing([p, q], rates)

        def pullback(by_logit: Array) -> Array:
            by_share = by_logit / (positive * negative)
            gradient = pullback_true(
                self._average.transpose_product(by_share * (detected - false_alarm)) * slope
            )
            if self._known_rates is None:
                gradient += self.accuracy[0].transpose_product(by_share.dot(p) * detected * missed)
                gradient -= self.accuracy[1].transpose_product(
                    by_share.dot(q) * cleared * false_alarm
                )
            return gradient

        return np.log(positive / negative), pullback

    @keeping_last
    def tangent(self, theta: Array) -> DesignMatrix:
        (_, by_point, p, q), rates = self._at(theta), self._rates(theta)
        positive, negative = shares_testing([p, q], rates)
        detected, missed, cleared, false_alarm = rates
        scale = 1 / (positive * negative)
        slopes = times_diagonal(self.averaging, by_point)
        slopes.data *= np.repeat(scale * (detected - false_alarm), np.diff(slopes.indptr))
        gradient = self.true.tangent(theta).combined(slopes)
        if self._known_rates is None:
            gradient, own = gradient.widened(), (p * detected * missed, -q * cleared * false_alarm)
            for columns, slope in zip(self.accuracy, own, strict=True):
                gradient.dense[:, columns.span] += (scale * slope)[:, None] * columns.dense
        return through(gradient, theta, np.log(positive) - np.log(negative))

    def linearized(self, theta: Array) -> MatrixBase:
        return self.tangent(theta)

    def curvature(self, theta: Array, slopes: Array, tangent: MatrixBase) -> ArrowheadMatrix:
        """With P the share that tests positive, ∇²η = (2P - 1)·∇η·∇ηᵀ + ∇²P/(P·(1 - P))."""
        (eta, slope, p, q), rates = self._at(theta), self._rates(theta)
        positive, negative = shares_testing([p, q], rates)
        detected, missed, cleared, false_alarm = rates
        by_share, true = slopes / (positive * negative), linearized(self.true, theta)
        by_point = self._average.transpose_product(by_share) * slope
        by_eta = by_point * (detected - false_alarm)
        total = tangent.gram(slopes * (positive - negative))
        total += true.gram(by_eta * self.link.relative_curvature(eta))
        if not isinstance(self.true, MatrixBase):
            total += curvature(self.true, theta, by_eta, true)
        if self._known_rates is not None:
            return total
        pulled, n = true.transpose_product(by_point), self.accuracy[0].n_dense
        accuracy = ((detected, missed, by_share @ p), (cleared, false_alarm, -(by_share @ q)))
        for columns, (right, wrong, share) in zip(self.accuracy, accuracy, strict=True):
            own = columns.widened().dense[0]
            mixed = np.outer(pulled, right * wrong * own)
            alone = np.outer(own, own) * share * right * wrong * (wrong - right)
            total += ArrowheadMatrix(
                mixed[:n] + mixed[:n].T + alone, mixed[n:], np.zeros(len(pulled) - n)
            )
        return total

    def identified_integral(self, theta: Array, information: Array) -> IdentifiedIntegral | None:
        """A row's information is shared among the ages that it averages over."""
        if not isinstance(self.true, HasIdentifiedIntegral):
            return None
        _, slope, p, q = self._at(theta)
        positive, negative = shares_testing([p, q], self._rates(theta))
        by_share = information * (self.averaging @ slope) / (positive * negative) ** 2
        return self.true.identified_integral(theta, (by_share @ self.averaging) * slope)


def shares_testing(true: list[Any], rates: list[Any]) -> tuple[Any, Any]:
    """The shares that test positive and negative, each as a sum so that neither cancels."""
    (p, q), (detected, missed, cleared, false_alarm) = true, rates
    return p * detected + q * false_alarm + _TINY, p * missed + q * cleared + _TINY
