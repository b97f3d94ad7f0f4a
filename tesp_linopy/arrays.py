"""Names for the array types that all layers use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Plan = Ints
"""A whole number for each choice. In a grid, it is the number of new circuits in each corridor."""
Whole = NDArray[np.integer]
"""Integers of any width, for compiled code."""
