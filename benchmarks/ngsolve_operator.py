"""One application of NGSolve's geometry-free central-flux Maxwell operator.

The mass inverse is left out of the time. For the comparison of results, the field is a polynomial
times a factor that differs from cell to cell, and the answer is ‖M_h u‖².
"""

import json
import sys
import time

import ngsolve as ng
import numpy as np
from netgen import meshing

given = np.load(sys.argv[1])
degree = int(given["degree"])
ng.SetNumThreads(1)
raw = meshing.Mesh(dim=3)
raw.AddPoints(given["points"])
raw.AddElements(dim=3, index=raw.AddRegion("cube", dim=3), data=given["cells"].astype(np.int32))
mesh = ng.Mesh(raw)

space = ng.VectorL2(mesh, order=degree, covariant=True)
traces = ng.TangentialFacetFESpace(mesh, order=degree)
(H, psi), mean_H, n = space.TnT(), traces.TrialFunction(), ng.specialcf.normal(3)
faces = ng.dx(element_boundary=True)
volume = ng.BilinearForm(trialspace=space, testspace=space, geom_free=True)
volume += H * ng.curl(psi) * ng.dx
lift = ng.BilinearForm(trialspace=traces, testspace=space, geom_free=True)
lift += ng.Cross(n, mean_H) * psi * faces
# The mean of the two sides' traces: their moments, over the diagonal moments of the trace space.
dual = traces.TestFunction().Operator("dual")
moments = ng.BilinearForm(trialspace=space, testspace=traces, geom_free=True)
moments += H * dual * faces
weights = ng.BilinearForm(mean_H * dual * faces).Assemble().mat.DeleteZeroElements(1e-12)
mean_trace = weights.CreateSmoother() @ moments.Assemble().mat
# ⟨curl_h H, ψ⟩. At a conducting wall the mean of H is its own trace; E sees minus the transpose.
curl = volume.Assemble().mat + lift.Assemble().mat @ mean_trace
curl_transposed = curl.T

factor = ng.GridFunction(ng.L2(mesh, order=0))
factor.vec.FV().NumPy()[:] = given["factors"]
powers = ng.CF((ng.x + 2 * ng.y, ng.y - ng.z, ng.z + 3 * ng.x))
field = ng.GridFunction(space)
field.Set(factor * ng.CF(tuple(powers[axis] ** degree for axis in range(3))), bonus_intorder=2)

results = [field.vec.CreateVector() for _ in range(2)]
seconds = []
for _ in range(15):
    began = time.perf_counter()
    results[0].data = curl * field.vec
    results[1].data = curl_transposed * field.vec
    seconds.append(time.perf_counter() - began)
inverse_mass = space.Mass(1).Inverse()
square = sum(ng.InnerProduct((inverse_mass * result).Evaluate(), result) for result in results)
print(
    json.dumps({"seconds": float(np.median(seconds)), "square": square, "version": ng.__version__})
)
