"""Chooses a case's scheme. The box scheme runs without loading DOLFINx."""

from typing import TYPE_CHECKING

from femaxwell.case import Case
from femaxwell.mesh.keeping import Meshes
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.schemes.fd.scheme import BoxScheme

if TYPE_CHECKING:
    from femaxwell.schemes.dg.user_mesh import UserMesh


def discretise(
    case: Case, comm: Comm, meshes: Meshes, user: "UserMesh | None", parts: int, is_sampled: bool
) -> Discretisation:
    """Each edge of the case's simplices is cut into ``parts``."""
    if case.scheme.method == "dg":
        from femaxwell.schemes.dg.scheme import DGScheme

        return DGScheme(case, comm, meshes, user, parts, is_sampled)
    if user is not None:
        raise CaseError('the box scheme takes no DOLFINx mesh; use "dg"', "scheme.method")
    return BoxScheme(case, comm, is_sampled)
