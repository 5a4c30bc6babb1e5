"""Many kills at random moments, on disk and on a real S3 server. Run it by `make kills`."""

import json
import random
import shutil
import subprocess
import time
from collections import Counter
from contextlib import suppress

import fsspec
import numpy as np
import psutil
import pytest
import xarray as xr
from sweep_support import (
    CELLS,
    assert_same_bits,
    free_port,
    s3_environment,
    start_command,
    wait_until,
)

from harness import open_results, run
from harness.cli.loading import load
from harness.store.folder import Folder
from harness.store.lease import live_writer

pytestmark = pytest.mark.kills
# A run grows by seconds of work, not by seeds, or a quick machine would end it unharmed.
KILLS, MORE_SECONDS = 100, 8

# Short tasks, so that cells are cut into spans and a kill often meets a write.
STUDY = """
import sys
from estimators import *
from harness import Study
from harness.sweep import planning

if sys.argv[1:2] == ["run"]:
    planning._LONGEST = planning._SHORTEST = 0.04

def model(theta, draw):
    return draw("x", Exponential(rate=theta)) ** 2

methods = {"fd": FiniteDifference(), "lr": LikelihoodRatio()}
study = Study(Problem(model), methods, theta=[1, 2], h=0.1, R=[10, 100_000_000], seed=0)
"""


@pytest.fixture
def on_disk(tmp_path):
    return str(tmp_path / "out")


@pytest.fixture
def on_s3(tmp_path, monkeypatch):
    if not shutil.which("weed"):
        pytest.fail("put SeaweedFS's `weed` on the PATH first; conda-forge has it as seaweedfs")
    ports = {
        f"{server}.port{kind}": free_port()
        for server in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    }
    variables = s3_environment(ports["s3.port"])
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    keys = {
        "accessKey": variables["AWS_ACCESS_KEY_ID"],
        "secretKey": variables["AWS_SECRET_ACCESS_KEY"],
    }
    user = {"name": "test", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (tmp_path / "s3.json").write_text(json.dumps({"identities": [user]}))
    options = ports | {
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "dir": tmp_path,
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 64,
        "s3.config": tmp_path / "s3.json",
        "s3.port.iceberg": 0,
    }
    command = ["weed", "server", "-s3", *(f"-{name}={x}" for name, x in options.items())]
    with open(tmp_path / "weed.log", "w") as log:
        server = subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log)

    def takes_a_file():
        with suppress(Exception):
            fs = fsspec.filesystem("s3")
            fs.makedirs("results", exist_ok=True)
            fs.pipe_file("results/ready", b"yes")
            return True

    try:
        wait_until(takes_a_file)
        yield "s3://results/killed"
    finally:
        server.kill()
        server.wait()


def workers_of(driver):
    """dask's worker processes, or the fork that runs a small sweep."""
    found = []
    with suppress(psutil.Error):
        for child in driver.children():
            if "spawn_main" in " ".join(child.cmdline()) or child.cmdline() == driver.cmdline():
                found.append(child)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def assert_right_so_far(results, wanted):
    results = results.load()
    assert np.isin(results.status, [0, 1]).all()
    for name in ("estimate", "stderr"):
        same = results[name] == wanted[name].sel(seed=results.seed)
        assert (same | results[name].isnull()).all()


def kill_some(command, out, kills):
    """Kill workers of a run, and perhaps its driver. Says whether the driver was left to end.

    Most kills wait for the store to change, so that they meet work however slow the machine is.
    """

    def stored():
        return folder.names("spans"), folder.names("parts")

    driver, folder = psutil.Process(command.pid), Folder(out)
    wait_until(lambda: live_writer(folder) or command.poll() is not None)
    at_start = random.random() < 0.25
    while kills.total() < KILLS:
        before = stored()
        while not at_start and command.poll() is None and stored() == before:
            time.sleep(0.2)
        time.sleep(random.expovariate(1 / (2.5 if at_start else 0.25)))
        at_start = False
        if command.poll() is not None:
            break
        if random.random() < 0.12:
            children = driver.children(recursive=True)
            command.kill()
            command.wait()
            kills["driver"] += 1
            wait_until(lambda: not any(map(is_alive, children)))  # noqa: B023
            return False
        for worker in random.sample(workers := workers_of(driver), min(len(workers), 1)):
            with suppress(psutil.NoSuchProcess):
                worker.kill()
                kills["worker"] += 1
    return True


@pytest.mark.parametrize("place", ["on_disk", "on_s3"])
def test_kills_change_no_bit(place, request, tmp_path):
    out, kills, seeds, runs = request.getfixturevalue(place), Counter(), 0, 0
    (file := tmp_path / f"killed_{place}.py").write_text(STUDY)
    study, wanted, finished = load(str(file))[1], [], True
    while kills.total() < KILLS or not finished:
        enough = time.monotonic() + MORE_SECONDS * finished
        while time.monotonic() < enough:
            wanted.append(run(study.replace(seed=range(seeds, seeds + 2)), workers=1))
            seeds += 2
        where = random.choice([[], [], ["--workers", 2]])
        with open(log := tmp_path / "driver.log", "w") as stream:
            arguments = "run", file, "--out", out, "--seeds", seeds, *where
            command = start_command(*arguments, stdout=stream, stderr=stream)
        runs += 1
        if finished := kill_some(command, out, kills):
            assert command.wait(300) == 0, log.read_text()
        print(f"run {runs}: killed {dict(kills)}; {len(Folder(out).names('spans'))} spans wait")
        straight = xr.concat([x.drop_vars(set(x) - {*CELLS}) for x in wanted], "seed")
        with suppress(FileNotFoundError):  # a kill may come before either exists
            assert_right_so_far(open_results(out), straight)
            assert_right_so_far(xr.open_zarr(f"{out}/results.zarr"), straight)
    for results in (open_results(out), xr.open_zarr(f"{out}/results.zarr")):
        assert_same_bits(results, straight)
    assert not Folder(out).names("damaged")
    print(f"\n{place}: killed {dict(kills)} in {runs} runs; {straight.status.size} cells agree")
