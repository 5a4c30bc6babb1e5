import ipaddress
import json
import os
import signal
import sys
import types
from contextlib import suppress

import psutil
import pytest
from sweep_support import assert_same_bits, small_study, square, start_command

from estimators import Custom, Exponential, MonteCarlo, Problem
from harness import Study, failures, open_results, run
from harness.sweep import local, planning, shipping


@pytest.fixture(scope="module")
def cluster_client():
    with local.local_cluster(2) as client:
        yield client


@pytest.fixture
def client(cluster_client):
    cluster_client.wait_for_workers(2)
    return cluster_client


def test_two_workers_give_the_bits_of_one_process(client, monkeypatch):
    study = small_study(R=[10, 3000, 500_001], seed=range(2), h=[0.1, 2.5])
    alone = run(study, workers=1)
    # Tasks so short that single cells are spread over both workers.
    monkeypatch.setattr(planning, "_SHORTEST", 1e-3)
    monkeypatch.setattr(planning, "_LONGEST", 1e-3)
    assert_same_bits(run(study, client=client), alone)


def test_nothing_listens_beyond_loopback(client):
    me = psutil.Process()
    workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    sockets = [s for process in [me, *workers] for s in process.net_connections()]
    hosts = [s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN]
    assert len(hosts) >= 3
    assert all(ipaddress.ip_address(host).is_loopback for host in hosts)


def test_a_worker_killed_mid_task_costs_nothing(client, tmp_path):
    driver, fuse = os.getpid(), tmp_path / "fuse"

    def model(theta, draw):
        x = square(theta, draw)
        if os.getpid() != driver and len(x) == 3000:
            with suppress(FileNotFoundError):
                fuse.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
        return x

    fuse.touch()
    study = small_study(model, seed=[0])
    results = run(study, client=client)
    assert not fuse.exists()
    assert_same_bits(results, run(study, workers=1))


def test_a_model_that_crashes_fails_only_its_own_cells(client):
    def exceeds(theta, draw):
        return draw("x", Exponential(rate=1)) > theta

    def model(theta, draw):
        if exceeds(theta, draw).any():
            os.kill(os.getpid(), signal.SIGKILL)
        return draw("y", Exponential(rate=1))

    grid = {"methods": {"mc": MonteCarlo()}, "theta": [4, 99], "R": [5, 50], "seed": range(8)}
    met = run(Study(Problem(exceeds), **grid), workers=1).estimate > 0
    results = run(Study(Problem(model), **grid), client=client)
    assert 0 < met.sum() < met.size
    assert (results.status == 1 + 2 * met).all()
    assert failures(results).message.str.contains("crashed its worker").all()


def test_workers_need_none_of_the_users_files(client, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "__init__.py").write_text("from parts.inner import doubled")
    (tmp_path / "parts" / "inner.py").write_text("def doubled(x): return 2 * x")
    (tmp_path / "late.py").write_text("POWER = 2")
    (tmp_path / "own.py").write_text(
        "import functools, parts\n"
        "from estimators import *\n"
        "from harness import Study\n"
        "@functools.cache\n"
        "def half(): return 0.5\n"
        "def model(theta, draw):\n"
        "    import late\n"
        "    return half() * parts.doubled(draw('x', Exponential(rate=theta)) ** late.POWER)\n"
        "study = Study(Problem(model), {'ipa': IPA()}, theta=1, R=10, seed=range(3))\n"
    )
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    command = start_command("run", "own.py", "--scheduler-file", "scheduler.json", cwd=tmp_path)
    assert command.wait() == 0, command.communicate()[1]
    study = small_study(
        theta=1, h=None, R=10, seed=range(3), methods={"ipa": small_study().methods["ipa"]}
    )
    assert_same_bits(open_results(tmp_path / "runs" / "own"), run(study, workers=1))


def test_a_model_from_a_notebook_runs(client):
    cell = {"__name__": "__main__", "Exponential": Exponential}
    exec("P = 2\ndef model(theta, draw): return draw('x', Exponential(rate=theta)) ** P", cell)
    assert_same_bits(run(small_study(cell["model"]), client=client), run(small_study(), workers=1))


def test_a_package_that_workers_lack_is_named(client, monkeypatch):
    package = types.ModuleType("only_here")
    package.__file__, package.VALUE = "/lib/site-packages/only_here.py", 1.0
    monkeypatch.setitem(sys.modules, "only_here", package)
    study = small_study(methods={"own": Custom(lambda theta, R, rng: (package.VALUE, 1.0))})
    with pytest.raises(RuntimeError, match=r"worker cannot load.*only_here"):
        run(study, client=client)


def test_other_versions_on_a_worker_are_named(client, monkeypatch):
    theirs = shipping.environment()
    monkeypatch.setattr(shipping, "environment", lambda: theirs | {"numpy": "2.0.0"})
    with pytest.warns(RuntimeWarning, match=r"numpy.*2\.0\.0"):
        run(small_study(), client=client)
    monkeypatch.setattr(shipping, "environment", lambda: theirs | {"mcharness": "9"})
    with pytest.raises(RuntimeError, match="mcharness version"):
        run(small_study(), client=client)


def test_a_broken_model_raises_as_it_does_in_one_process(client):
    with pytest.raises(ValueError, match="shape"):
        run(small_study(lambda theta, draw: square(theta, draw)[:1]), client=client)
