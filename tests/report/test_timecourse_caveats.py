from types import SimpleNamespace

import pandas as pd
import pytest

from chronobold.report.timecourse import cluster_warnings


@pytest.mark.parametrize(
    ("starts", "expected"),
    [
        ({"diagonal": 2, "matrix": 0}, []),
        ({"diagonal": 2, "matrix": -2}, ["A cluster in the matrix"]),
        ({"diagonal": 0, "matrix": -2}, ["A cluster of the time c"]),
    ],
)
def test_a_cluster_before_the_onset_gets_one_warning(starts, expected):
    clear = pd.DataFrame(
        {"kind": list(starts), "test_from_s": list(starts.values()), "p_fwe": 0.01}
    ).assign(train_from_s=4)
    config = {"timecourse": {"enabled": True, "estimate": "deconvolved"}}
    results = SimpleNamespace(config=config, table=lambda name: clear)
    assert [each[:23] for each in cluster_warnings(results)] == expected
