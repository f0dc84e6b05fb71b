"""A predictor in mixed-model form, for people who write their own models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.types import Array
from bayessplines._errors import check_choice
from bayessplines._inference.effects import predictor_on
from bayessplines._terms.design import Design


@dataclass(frozen=True)
class MixedForm:
    """The predictor ``offset + X @ β + Σ Z[term] @ u[term]``.

    Attributes
    ----------
    X : DataFrame
        The unpenalized columns, each but the intercept scaled to a root mean square of one, and
        centred if there is an intercept. Its index names the rows.
    Z : dict of arrays
        The random columns of each penalized term; sparse for one with very many groups.
    penalties : dict of lists of arrays
        Each term's penalty matrices S, all diagonal, so that u has precision Σ S/σ². With one
        penalty it is the identity: u is independent N(0, σ²), with the σ of ``fit.smooths()``.
    offset : array
        The formula's offsets, and the value at which the intercept's prior is centred.
    """

    X: pd.DataFrame
    Z: dict[str, Any]
    penalties: dict[str, list[Any]]
    offset: Array


def mixed_form(design: Design, at: Any, derivative: str | None, which: int = 0) -> MixedForm:
    predictor, layout = design.predictors[which], design.layout
    frame, columns, _ = predictor_on(design, at, which)
    if derivative is not None:
        check_choice("variable", derivative, predictor.needed)
        columns = design.slopes(frame, derivative, which)
    unit, own = predictor.scale.unit, range(design.starts[which], design.starts[which + 1])
    dense = columns.widened().dense / unit
    fixed = [parameter for parameter in layout.fixed if parameter.position in own]
    random, penalties = {}, {}
    for block in layout.blocks:
        if block.start in own:
            random[block.name] = dense[:, block.span] * (unit / block.unit)
            penalties[block.name] = [np.diag(diagonal) for diagonal in block.penalties]
        elif block.start >= design.n_dense and which == 0:
            size, first = block.penalties.shape[1], block.start - design.n_dense
            tail = sparse.csr_array((len(frame), size))
            if columns.tail is not None:
                tail = columns.tail[:, first : first + size] / block.unit
            random[block.name], penalties[block.name] = tail, [sparse.eye_array(size)]
    names, positions = [p.name for p in fixed], [p.position for p in fixed]
    return MixedForm(
        pd.DataFrame(dense[:, positions], frame.index, names), random, penalties, columns.offset
    )
