import subprocess
import sys

from harness.testing import CheckFailed, Inconclusive


def test_a_users_suite_pays_for_neither_dask_nor_matplotlib():
    script = "import sys, harness.testing; print(*{'dask', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_expecting_a_failure_does_not_accept_an_inconclusive_check():
    assert CheckFailed.__bases__ == Inconclusive.__bases__ == (AssertionError,)
