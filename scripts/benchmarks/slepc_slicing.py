"""SLEPc's spectrum slicing with MUMPS: ``slepc_slicing.py LOW HIGH TOL ORDERING A.npz [B.npz]``.

It is a program of its own, so that it can run under the Python for which slepc4py was built.
It prints the seconds and the eigenvalues as JSON.
"""

import json
import sys
import time

import scipy.sparse as sp
from petsc4py import PETSc
from slepc4py import SLEPc


def read(path: str) -> PETSc.Mat:
    M = sp.load_npz(path)
    matrix = PETSc.Mat().createAIJ(M.shape, csr=(M.indptr, M.indices, M.data))
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix


def main(low: str, high: str, tol: str, ordering: str, *paths: str) -> None:
    matrices, options = list(map(read, paths)), PETSc.Options()
    options["st_type"], options["st_ksp_type"] = "sinvert", "preonly"
    options["st_pc_type"], options["st_pc_factor_mat_solver_type"] = "cholesky", "mumps"
    for control, value in ((7, ordering), (13, 1), (14, 100), (24, 1)):
        options[f"st_mat_mumps_icntl_{control}"] = options[f"mat_mumps_icntl_{control}"] = value
    start, solver = time.perf_counter(), SLEPc.EPS().create()
    solver.setOperators(*matrices)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP if paths[1:] else SLEPc.EPS.ProblemType.HEP)
    solver.setInterval(float(low), float(high))
    solver.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
    solver.setTolerances(float(tol))
    solver.setFromOptions()
    solver.solve()
    seconds = time.perf_counter() - start
    values = [solver.getEigenvalue(i).real for i in range(solver.getConverged())]
    print(json.dumps({"seconds": seconds, "values": sorted(values)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
