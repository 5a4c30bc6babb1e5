import csv
import io
import json
import subprocess
import sys

import pytest
import xarray as xr
from click.testing import CliRunner

from harness import open_results, summarize
from harness.cli import main
from harness.store.writing import open_store

STUDY = '''"""A race."""
from estimators import *
from harness import Study

def race(theta, draw, n=1):
    return draw("x1", Exponential(rate=n)) < theta * draw("x2", Exponential(rate=n))

study = Study(
    Problem(race, value=lambda theta: theta / (1 + theta)),
    {"fd": FiniteDifference(), "ipa": IPA()},
    theta=1, h=0.1, R=2000, seed=range(20),
)
'''


@pytest.fixture
def mcharness(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    # The report has tests of its own, and takes longer than these runs.
    monkeypatch.setattr("harness.presentation.figures.figures", lambda evaluation: [])
    (tmp_path / "race.py").write_text(STUDY)

    def invoke(arguments, code=0):
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        sys.modules.pop("race", None)
        assert result.exit_code == code, result.output
        return result

    return invoke


def test_run_prints_a_table_and_stores_results_and_report(mcharness, tmp_path):
    shown = mcharness("run race.py").stdout
    assert max(map(len, shown.splitlines())) <= 100
    assert any("ipa" in line and "BIASED, UNDER-COVERS" in line for line in shown.splitlines())
    page = (tmp_path / "runs/race/report.html").read_text()
    assert "mcharness run race.py" in page
    assert "A race." in page
    assert mcharness("summarize runs/race").stdout == shown
    assert "median bias" in mcharness("summarize runs/race --measures median_bias").stdout


def test_flags_replace_axes(mcharness):
    mcharness(
        "run race.py --out o --theta 1,2 --h 0.2 --R 1e2,200 --seeds 3 --methods fd --param n=1,2"
    )
    labels = {dim: index.tolist() for dim, index in open_results("o").indexes.items()}
    assert labels == {
        "estimator": ["fd"],
        "n": [1, 2],
        "theta": [1, 2],
        "h": [0.2],
        "R": [100, 200],
        "seed": [0, 1, 2],
    }


def test_check_fails_on_a_verdict_that_is_not_expected(mcharness, tmp_path):
    assert "ipa is biased" in mcharness("run race.py --check", 1).stderr
    declared = 'range(20), expected={"ipa": ["biased", "under-covers"]}'
    (tmp_path / "race.py").write_text(STUDY.replace("range(20)", declared))
    mcharness("run race.py --check")


def test_failed_cells_exit_1_and_show_in_status(mcharness):
    assert "rate" in mcharness("run race.py --param n=-1,1", 1).stdout
    lines = [line.split() for line in mcharness("status runs/race").stdout.splitlines()]
    counts = {line[0]: line[1] for line in lines}
    assert (counts["done"], counts["failed"], counts["pending"]) == ("40", "40", "0")
    with open_store("runs/race"):
        assert "time left" in mcharness("status runs/race").stdout
        assert "already writing" in mcharness("run race.py", 2).stderr


def test_dry_run_counts_what_is_missing_and_writes_nothing(mcharness, tmp_path):
    assert "40 to compute" in mcharness("run race.py --dry-run").stdout
    assert not (tmp_path / "runs").exists()
    mcharness("run race.py")
    assert "20 to compute, of 60" in mcharness("run race.py --dry-run --seeds 30").stdout


def test_summaries_and_exports_hold_the_same_numbers(mcharness):
    mcharness("run race.py")
    results = open_results("runs/race")
    bias = summarize(results).bias.values.ravel().tolist()
    table = mcharness("summarize runs/race --format csv").stdout
    assert [float(row["bias"]) for row in csv.DictReader(io.StringIO(table))] == bias
    rows = json.loads(mcharness("summarize runs/race --format json").stdout, parse_constant=int)
    assert [row["bias"] for row in rows] == bias
    mcharness("export runs/race cells.nc")
    assert xr.load_dataset("cells.nc").estimate.equals(results.estimate)
    mcharness("export runs/race cells.csv")
    columns = "cells.csv --estimate estimate --stderr stderr --method estimator --replicate seed"
    again = mcharness(f"summarize {columns} --truth 0.25 --format json").stdout
    assert [row["bias"] for row in json.loads(again)] == pytest.approx(bias)
    assert mcharness(f"report {columns} --truth truth").stdout == "cells.html\n"


def test_audit_names_the_line_and_a_method_that_works(mcharness):
    shown = " ".join(mcharness("audit race.py").stdout.split())
    assert "ipa invalid" in shown
    assert "race.py, line 6" in shown
    assert "Smoothed(over=" in shown


def test_list_names_studies_with_what_they_show(mcharness):
    lines = mcharness("list").stdout.splitlines()
    assert any(line.startswith("indicator ") and "pathwise" in line for line in lines)
    assert not any("cannot load" in line for line in lines)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("run indicatr", "Did you mean indicator"),
        ("run absent.py", "no such file"),
        ("run race.py --R 1", "R must"),
        ("run race.py --R ten", "--R"),
        ("run race.py --h 0", "h must"),
        ("run race.py --theta 1,,2", "--theta"),
        ("run race.py --theta nan", "theta must"),
        ("run race.py --seeds 0", "--seeds"),
        ("run race.py --seeds 1e15", "past the limit"),
        ("run race.py --methods best", "choose from fd, ipa"),
        ("run race.py --param n", "NAME=a,b"),
        ("run race.py --param q=1", "'q'"),
        ("run race.py --workers 0", "--workers"),
        ("run race.py --workers 2 --scheduler-file s", "only one"),
        ("run race.py --scheduler-file absent.json", "absent.json"),
        ("run race.py --out .", "something other than a run"),
        ("run race.py --out race.py/inside", "race.py"),
        ("run race.py --out nothing://x", "nothing"),
        ("status absent", "does not exist"),
        ("report .", "holds no run"),
        ("summarize race.py", "--estimate"),
        ("summarize absent.csv --estimate a --stderr b --replicate c", "absent.csv"),
    ],
)
def test_a_mistake_exits_2_and_names_its_cause(mcharness, arguments, named):
    result = mcharness(arguments, 2)
    assert named in result.stderr
    assert 'File "' not in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("study =", "other =", "Add the line `study = other`"),
        ("R=2000", "R=2000 / 0", 'race.py", line 11'),
        ("R=2000", "R=1", "R must"),
        ("def race(", "def race[(", "SyntaxError"),
        ("theta / (1 + theta)", "thetta", "thetta"),
    ],
)
def test_a_fault_in_the_study_file_shows_only_its_own_lines(mcharness, tmp_path, old, new, named):
    (tmp_path / "race.py").write_text(STUDY.replace(old, new))
    shown = mcharness("run race.py", 2).stderr
    assert named in shown
    assert all("race.py" in line for line in shown.splitlines() if 'File "' in line)


def test_help_imports_no_numerical_library():
    code = "import sys, harness.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_expected_non_convergence_does_not_exit_1(mcharness, tmp_path):
    expecting = 'expected={"fd": ["non-convergence"]}, theta=1'
    failing = STUDY.replace('    return draw("x1"', '    assert theta > 0.6\n    return draw("x1"')
    for text, code in [(failing, 1), (failing.replace("theta=1", expecting), 0)]:
        (tmp_path / "race.py").write_text(text)
        assert "20 failed" in mcharness("run race.py --h 0.1,0.9 --workers 1", code).stdout


def test_an_option_given_twice_is_added_up_or_refused(mcharness, tmp_path):
    (tmp_path / "t.csv").write_text('r,a,b,m,k,"p, exact"\n1,1,1,x,u,0.5\n1,1,2,x,v,0.01\n')
    command = 'summarize t.csv --replicate r --p-value "p, exact" --by a --by b --method m,k'
    rows = json.loads(mcharness(f"{command} --format json --measures power").stdout)
    assert [(r["estimator"], r["a"], r["b"], r["power"]) for r in rows] == [
        ("x:u", 1, 1, 0),
        ("x:v", 1, 2, 1),
    ]
    assert "bias" not in rows[0]
    assert "| 2 | x:v | 100 (0) |" in mcharness(f"{command} --format markdown").stdout
    assert "\\toprule" in mcharness(f"{command} --format latex").stdout
    assert "--truth is given twice" in mcharness(f"{command} --truth 0 --truth=1", 2).stderr
