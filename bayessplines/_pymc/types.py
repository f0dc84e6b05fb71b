"""The libraries' classes, for annotations. Import this only under ``TYPE_CHECKING``."""

import pymc as pm
from arviz import InferenceData
from pytensor.tensor import TensorVariable
from xarray import DataTree

__all__ = ["DataTree", "InferenceData", "TensorVariable", "pm"]
