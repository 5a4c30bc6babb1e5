import io
import subprocess
import sys

import numpy as np
import pytest
from rich.cells import cell_len
from rich.console import Console

from harness.analysis.wording import with_error
from harness.reporting.terminal import print_summary


def printed(results, width=120, **options):
    console = Console(file=io.StringIO(), width=width)
    print_summary(results, console, **options)
    return console.file.getvalue()


def prose(results):
    return " ".join(printed(results).split())


def test_each_row_shows_what_is_wrong_and_which_is_best(study):
    text = printed(study().sel(theta=1.0, R=10_000, h=0.2))
    rows = {line.split()[0]: line for line in text.splitlines() if line.strip()}
    assert "BIASED" in rows["fd"]
    assert "BIASED, UNDER-COVERS, invalid" in rows["ipa"]
    assert "UNDER-COVERS" in rows["lr"]
    assert "BIASED" not in rows["lr"]
    assert text.count("BEST") == 1
    assert "BEST" in rows["smoothed"]


def test_the_findings_give_advice_and_causes(study):
    text = prose(study())
    assert "Use smoothed." in text
    assert "Do not use ipa: the audit finds it invalid. It is biased and under-covers in" in text
    assert "because of the bias. The output jumps." in text
    assert "standard errors are 50% too small" in text
    assert "because of the bias" in text


def test_the_best_is_the_cheapest_for_its_accuracy(study):
    results = study().sel(estimator=["fd", "smoothed"], theta=1.0, R=100)
    assert "Use smoothed." in prose(results)
    results["cost"] = results["cost"] * [1, 1e4]
    # h⁴ + 0.25/(100h) is least at h = 0.2, but there the bias shows.
    assert "Use fd with h = 0.1." in prose(results)


def test_targets_are_ranked_apart(study):
    targets = ("estimator", ["derivative", "derivative", "derivative", "value"])
    text = prose(study().assign_coords(target=targets).sel(theta=1.0, R=100))
    assert "Use fd with h = 0.1 for the derivative." in text
    assert "next best, smoothed" not in text


def test_a_big_grid_with_long_labels_is_abridged_to_100_columns(study):
    labels = ["長い名前" * 9, "b" * 90, "c", "d"]
    results = study(labels=labels, theta=np.linspace(0.5, 2, 40), seeds=30, unit=1e-198)
    lines = printed(results, width=200, baseline="c").splitlines()
    assert max(map(cell_len, lines)) <= 100
    assert any(line.startswith("Showing 48 of 960 rows") for line in lines)


def test_labels_are_not_markup_or_control_codes(study):
    text = printed(study(labels=["[red]a[/]", "[/b]", ":smile:", "\x1b[2Jd"]).sel(theta=1.0, R=100))
    assert all(label in text for label in ("[red]a[/]", "[/b]", ":smile:"))
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0167662, 0.0047787, "0.0168 ± 0.0048"),
        (1e9 + 0.26, 1.0, "1000000000.3 ± 1.0"),
        (4.9067e-198, 3.1e-200, "(4.907 ± 0.031)e-198"),
        (0.25, 1e-17, "0.2500 ± 1e-17"),
        (-1e-9, 0.5, "0.00 ± 0.50"),
        (np.nan, np.nan, "–"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text


def test_the_table_does_not_wait_for_matplotlib():
    code = "import sys, harness.reporting.terminal; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
