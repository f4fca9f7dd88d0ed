"""The installed SciPy's own tests of eigsh, with ours in its place."""

import json
import os
import re

from support import python

# SciPy's tests that ours cannot pass, and why.
EXCUSED = {
    "test_symmetric_no_convergence": "it needs ARPACK to fail on a 30 x 30 matrix, which we solve",
    "test_eigsh_for_k_greater": "it needs an unsymmetric matrix accepted, and k > n",
}

_RUN = """
import json, sys, pytest, numba_scpg

class Substitute:
    outcomes = {}

    def pytest_collection_modifyitems(self, items):
        items[0].module.eigsh = numba_scpg.eigsh

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            self.outcomes[report.nodeid.rpartition("::")[2]] = report.outcome

    @pytest.fixture
    def num_parallel_threads(self):
        return 1

module = "scipy.sparse.linalg._eigen.arpack.tests.test_arpack"
chosen = "(symmetric or hermitian or eigsh or parallel or reentering) and not nonsymmetric"
options = ["-c", sys.argv[1], "--noconftest", "-p", "no:cacheprovider", "-q", "--tb=short"]
pytest.main([*options, "--pyargs", module, "-k", chosen], plugins=[Substitute()])
print(json.dumps(Substitute.outcomes))
"""


def test_scipys_tests_pass(tmp_path):
    (tmp_path / "pytest.ini").write_text("[pytest]\n")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    run = python(_RUN, tmp_path / "pytest.ini", cwd=tmp_path, env=environment, timeout=900)
    outcomes = json.loads(run.stdout.splitlines()[-1])
    failed = {re.sub(r"\[.*", "", name) for name, o in outcomes.items() if o != "passed"}
    assert len(outcomes) > 10
    # That these do fail also shows that the substitution took place.
    assert failed == set(EXCUSED), run.stdout[-6000:]
    print(len(outcomes) - len(failed), "of", len(outcomes), "passed")
