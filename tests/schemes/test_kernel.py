"""The C kernel against the UFL forms, and its cache."""

import shutil

import pytest
from support import meshing, problem_of, small_case, step_matrix
from support.operators import check_kernel

import femaxwell as fm
from femaxwell.runtime import native
from femaxwell.schemes.dg import matrix_free
from femaxwell.schemes.dg.kernel import build, constants
from femaxwell.schemes.dg.reference import Simplex

UNSTRUCTURED = {"box": [1, 0.8, 0.6], "size": 0.45}


def check_against_forms(degree, lanes, mesh=UNSTRUCTURED, upwind=0.7):
    medium = {"permittivity": 2, "permeability": 1.3, "conductivity": 0.5}
    case = small_case(mesh=mesh, scheme={"degree": degree, "upwind": upwind}, medium=medium)
    problem = problem_of(case)
    # No term in the package acts on H, but the kernel must take one.
    A, space = step_matrix(problem), problem.space
    A.diagonal[:, 1] += 0.1 * space.cell_volumes / space.cell_volumes.mean()
    bounds = {"of_product": 1e-11, "of_solution": 1e-9}
    check_kernel(A, case.solver, lanes, seed=degree, theta_size=0.0005, **bounds)
    return space


def quarter_cylinder(folder, order):
    geo = (
        'SetFactory("OpenCASCADE");\nCylinder(1) = {0, 0, 0, 0, 0, 0.6, 1, Pi / 2};\n'
        "MeshSize{ PointsOf{ Volume{1}; } } = 0.6;\n"
    )
    edit = meshing.invert_every_other_cell
    return {"file": meshing.write_msh(folder / "m.msh", geo, edit, ElementOrder=order)}


@pytest.mark.parametrize("upwind", [0.7, 1])
@pytest.mark.parametrize(("degree", "lanes"), [(1, 1), (1, 4), (1, 16), (2, 16), (3, 1), (4, 1)])
def test_kernel_equals_the_forms(degree, lanes, upwind):
    check_against_forms(degree, lanes, upwind=upwind)


@pytest.mark.parametrize(
    ("order", "degree", "lanes"), [(2, 1, 16), (2, 2, 1), (3, 1, 1), (4, 1, 16)]
)
def test_kernel_equals_the_forms_on_curved_cells(tmp_path, order, degree, lanes):
    space = check_against_forms(degree, lanes, quarter_cylinder(tmp_path, order), upwind=1)
    assert 0 < space.geometry.is_curved.mean() < 1


def has_flags(*flags):
    macros = native.identify(native.command_with(()))
    return all(f"__{flag}__" in macros for flag in flags)


@pytest.mark.parametrize(
    ("target", "needs"), [("-march=x86-64", ["SSE2"]), ("-march=haswell", ["AVX2", "FMA"])]
)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.slow
def test_kernel_built_for_narrower_vectors(monkeypatch, target, needs, degree):
    if not has_flags(*needs):
        pytest.skip(f"this processor cannot run code built with {target}")
    monkeypatch.setenv("FEMAXWELL_CFLAGS", target)
    assert "__AVX512F__" not in native.identify(build.compiler())
    check_against_forms(degree, lanes=16, upwind=1)


def test_a_kernel_that_departs_from_the_forms_stops_the_run(monkeypatch):
    correct = matrix_free.cell_coefficients

    def with_a_fault(*arguments):
        cells = correct(*arguments)
        cells["face"]["penalty"][0, 0] *= 1.0001
        return cells

    monkeypatch.setattr(matrix_free, "cell_coefficients", with_a_fault)
    with pytest.raises(fm.RunError, match="differs from the UFL forms"):
        fm.Simulation(small_case())


def test_curved_cells_that_depart_from_the_forms_stop_the_run(monkeypatch, tmp_path):
    correct = matrix_free.curved_matrices

    def with_a_fault(*arguments):
        cells = correct(*arguments)
        cells["face"]["tangential"][0] *= 1.0001
        return cells

    monkeypatch.setattr(matrix_free, "curved_matrices", with_a_fault)
    with pytest.raises(fm.RunError, match="differs from the UFL forms"):
        fm.Simulation(small_case(mesh=quarter_cylinder(tmp_path, 2)))


def test_cache_is_keyed_by_source_compiler_and_processor(monkeypatch, tmp_path):
    kinds = (3, 1, False), (3, 2, False), (3, 1, True), (2, 1, False)
    headers = [constants.header(Simplex(d), degree, 4, curved) for d, degree, curved in kinds]
    header, command = headers[0], build.compiler()
    paths = [build.library_path(text, command) for text in headers]
    assert build.library_path(header, command) == paths[0]

    # The same command means something else on another node.
    macros = native.identify(command)
    for other in (
        macros + "#define __AMX_TILE__ 1",
        macros.replace("__VERSION__", "__VERSION__ 9"),
    ):
        monkeypatch.setattr(native, "identify", lambda _, other=other: other)
        paths.append(build.library_path(header, command))

    copy = shutil.copytree(build.FOLDER, tmp_path / "kernel")
    with (copy / "cell.h").open("a") as source:
        source.write("\n")
    monkeypatch.setattr(build, "FOLDER", copy)
    paths.append(build.library_path(header, command))
    assert len(set(paths)) == len(paths)
