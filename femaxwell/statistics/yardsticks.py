"""What the error of a density is judged against."""

import numpy as np

# An error above this share of a number is no error bar: the finer spaces may be far off too.
UNCONVERGED = 0.2
# A density counts as no less than this share of its column's greatest, as it may cross zero.
FLOOR = 1e-6
# A component counts as no less than this share of its field's strongest, as it may be zero by a
# symmetry that the mesh lacks.
FAINT = 1e-2


def yardsticks(sizes: np.ndarray, probed: int) -> np.ndarray:
    """``sizes`` has the shape (columns, rows). The first so many columns are those of probes."""
    scales = np.maximum(sizes, FLOOR * sizes.max(axis=1, keepdims=True))
    fields = scales[:probed].reshape(-1, 3, sizes.shape[1])
    np.maximum(fields, FAINT * fields.max(axis=1, keepdims=True), out=fields)
    return np.maximum(scales, 1e-300)
