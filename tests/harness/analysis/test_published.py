"""Other people's simulation studies, against rsimsum's published figures and against pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from harness.analysis import summarize
from harness.tables import read_table

REFERENCE = Path(__file__).resolve().parents[4] / "shared" / "reference"
pytestmark = pytest.mark.skipif(
    not REFERENCE.is_dir(), reason="rsimsum's data are not in ../shared/reference"
)


def test_misim_matches_rsimsum_to_every_printed_digit():
    columns = {"estimate": "b", "stderr": "se", "method": "method", "replicate": "dataset"}
    summary = summarize(read_table(REFERENCE / "misim.csv", **columns, truth=0.5), baseline="CC")
    published = pd.read_csv(REFERENCE / "misim_published.csv")
    assert len(published) == 36
    for method, measure, value, mcse in published.itertuples(index=False):
        own = summary.sel(estimator=method)
        assert f"{own[measure].item():.7f}" == f"{value:.7f}", (method, measure)
        if (method, measure) == ("CC", "relative_precision"):
            assert own["relative_precision_mcse"] == 0
        elif not np.isnan(mcse):
            assert f"{own[f'{measure}_mcse'].item():.7f}" == f"{mcse:.7f}", (method, measure)


def test_relhaz_is_summarised_within_its_scenarios():
    frame = pd.read_csv(REFERENCE / "relhaz.csv")
    columns = {"estimate": "theta", "stderr": "se", "method": "model", "replicate": "dataset"}
    summary = summarize(read_table(frame, **columns, truth=-0.5, by=["n", "baseline"]))
    for (model, n, baseline), rows in frame.groupby(["model", "n", "baseline"]):
        own = summary.sel(estimator=model, n=n, baseline=baseline)
        assert own["bias"] == pytest.approx(rows["theta"].mean() + 0.5)
        assert own["coverage"] == ((rows["theta"] + 0.5).abs() <= 1.959964 * rows["se"]).mean()
