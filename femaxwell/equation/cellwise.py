"""Small matrices, one for each cell, in arrays of shape (cells, rows, columns)."""

import math

import numpy as np


def multiply(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Along the second axis of ``values``. A 1 × 1 matrix is a factor, whatever that axis holds."""
    cells, count, *rest = values.shape
    if matrices.shape[1:] == (1, 1):
        return matrices.reshape(cells, 1, *[1] * len(rest)) * values
    product = matrices @ values.reshape(cells, count, math.prod(rest))
    return product.reshape(*product.shape[:2], *rest)


def square_root(matrices: np.ndarray) -> np.ndarray:
    """The square roots of symmetric, positive semi-definite matrices."""
    return from_eigenpairs(*np.linalg.eigh(matrices))


def from_eigenpairs(squares: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The matrices with these eigenvectors, and the roots of these numbers for eigenvalues."""
    return (vectors * np.sqrt(np.maximum(squares, 0))[:, None]) @ vectors.mT
