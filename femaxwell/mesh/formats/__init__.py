"""One reader for each format. A reader takes a ``Request`` and gives a ``RawMesh``.

Readers run in the worker's process, and import their libraries there.
"""

from collections.abc import Callable

from femaxwell.mesh.formats import abaqus, cad, geo, med, medit, msh, nastran, unv, vtk, xdmf
from femaxwell.mesh.formats.raw import RawMesh, Request

READERS: dict[str, Callable[[Request], RawMesh]] = {
    ".msh": msh.read,
    ".xdmf": xdmf.read,
    ".vtu": vtk.read,
    ".vtk": vtk.read,
    ".med": med.read,
    ".unv": unv.read,
    ".inp": abaqus.read,
    ".bdf": nastran.read,
    ".nas": nastran.read,
    ".mesh": medit.read,
    ".geo": geo.read,
    **dict.fromkeys(cad.FORMATS, cad.read),
}
