"""Small matrices, one for each cell, in arrays of shape (cells, rows, columns)."""

import math

import numpy as np


def multiply(matrices: np.ndarray, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Along the second axis of ``values``. A 1 × 1 matrix is a factor, whatever that axis holds.

    One matrix may serve all cells. ``out`` must be contiguous.
    """
    cells, count, *rest = values.shape
    if matrices.shape[1:] == (1, 1):
        return np.multiply(matrices.reshape(len(matrices), 1, *[1] * len(rest)), values, out=out)
    shape = cells, matrices.shape[1], math.prod(rest)
    columns = values.reshape(cells, count, shape[2])
    product = np.matmul(matrices, columns, out=None if out is None else out.reshape(shape))
    return product.reshape(*shape[:2], *rest)


def square_root(matrices: np.ndarray) -> np.ndarray:
    """The square roots of symmetric, positive semi-definite matrices."""
    return from_eigenpairs(*np.linalg.eigh(matrices))


def from_eigenpairs(squares: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The matrices with these eigenvectors, and the roots of these numbers for eigenvalues."""
    return (vectors * np.sqrt(np.maximum(squares, 0))[:, None]) @ vectors.mT
