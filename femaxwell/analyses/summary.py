"""What summary.json says of the problem, for a run and for spectra alike."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from femaxwell.case.units import SPEED_OF_LIGHT
from femaxwell.materials.fits import FittedMaterial, fitted_materials
from femaxwell.materials.poles import describe_poles, permittivity
from femaxwell.monitors.monitor import Column
from femaxwell.runtime.version import __version__
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_run import SUMMARY_FORMAT

# A material's n and k are given at so many wavelengths.
WAVELENGTHS = 121


def describe_problem(problem: Problem, columns: Iterable[Column]) -> dict[str, Any]:
    return {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "dimension": problem.space.dimension,
        "cells": problem.space.global_cells,
        "volume": problem.space.volume,
        "dofs": problem.space.unknowns,
        "ranks": problem.layout.world.size,
        "operator": problem.scheme.operator,
        "unit": problem.case.mesh.unit,
        "band": problem.band and asdict(problem.band),
        "materials": {each.key: describe_material(each) for each in fitted_materials(problem.case)},
        "monitors": {
            column.name: {"quantity": column.quantity, "description": column.description}
            for column in columns
            if column.section == "monitors"
        },
    }


def describe_material(material: FittedMaterial) -> dict[str, Any]:
    constants, (lowest, highest) = material.constants, material.band
    f = np.geomspace(highest, lowest, WAVELENGTHS if lowest < highest else 1)
    given, fitted = np.sqrt([constants.permittivity(f), permittivity(material.poles, f)])
    return {
        "name": constants.name,
        "source": constants.source,
        "poles": describe_poles(material.poles),
        "is_exact": bool(constants.exact),
        **dict(zip(("misfit", "misfit_of_loss"), material.misfits, strict=True)),
        "wavelengths": (1e6 * SPEED_OF_LIGHT / f).tolist(),
        "n": given.real.tolist(),
        "k": abs(given.imag).tolist(),
        "fitted_n": fitted.real.tolist(),
        "fitted_k": abs(fitted.imag).tolist(),
    }
