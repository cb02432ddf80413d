"""Arrays by element, besides the four that the kernels take, in `kernels/runtime/records.py`."""

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Hashes = NDArray[np.uint64]
Whole = NDArray[np.integer]  # of whichever width the data needs
