"""Tells one integrator from another, by what each does to a small equation that never changes."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg import expm


def sample_integrator(function: Any) -> list[float]:
    """Empty if it does not run on that equation."""
    M, u = np.sin(np.arange(36.0) ** 2).reshape(6, 6) - 4 * np.eye(6), np.cos(np.arange(6.0))
    equation = SimpleNamespace(
        t=0.0,
        dt=0.3,
        maxwell=lambda u: M @ u,
        solve=lambda b, tau: np.linalg.solve(np.eye(6) - tau * M, b),
        propagate=lambda u, t: expm(t * M) @ u,
        drift=lambda u, t=0.0: np.sin(M.T @ u + (t or 0)),
        noise=lambda u: np.cos(u[::-1]) / 2,
        norm=lambda u: np.linalg.norm(u, axis=0),
    )
    try:
        return np.nan_to_num(np.ravel(function(equation, u[:, None]))).astype(float).tolist()
    except Exception:  # it may rely on anything of the real equation
        return []
