"""The arithmetic and the text of the benchmark's tables."""

import numpy as np
import pytest

from cord_bringup.bench.measures import TrainingRecord
from cord_bringup.bench.store import remembered
from cord_bringup.bench.tables import beaten, steps_saved, with_tables
from cord_learning.training import Curve
from cord_sls_mpc import InputError


def curve(*costs):
    return Curve(1000.0 * np.arange(len(costs)), np.array(costs), None, None)


def test_a_baseline_is_credited_with_each_figure_in_which_it_is_better():
    sls = np.array([5000, 6.0, 99.0, 0.05])
    assert beaten(np.array([9000, 0.4, 100.0, 0.04]), sls) == ["time", "safety", "goal error"]
    assert beaten(np.array([4000, 7.0, 98.0, 0.049999]), sls) == ["evaluations"]


def test_steps_are_saved_against_each_seeds_own_final_cost():
    targets = [curve(9, 8, 7, 6, 5), curve(9, 8, 7, 6, 3), curve(9, 1, 1, 1, 1)]
    ours = [curve(9, 5, 6, 1, 1), curve(9, 5, 4, 2, 1), curve(9, 5, 4, 2, 2)]
    assert steps_saved(ours, targets) == ("1,000; 3,000; never", "50 ± 35 in 2 of 3 seeds")


def test_only_the_text_between_a_tables_own_marks_is_replaced():
    page = "a <!-- bench:filter --> unclosed <!-- bench:results -->old<!-- end --> b"
    assert with_tables(page, {"filter": "x", "results": r"\1"}) == page.replace("old", "\n\\1\n")


def test_a_measurement_is_made_once_and_a_damaged_one_is_named(tmp_path):
    path, record = tmp_path / "a.json", TrainingRecord(hardware="x", rows=[(0, np.inf, 1, 1)])
    remembered(path, TrainingRecord, lambda: record)
    assert remembered(path, TrainingRecord, pytest.fail) == record
    path.write_text('{"hardware": "x", "rows": 3}')
    with pytest.raises(InputError, match=r"a\.json: rows: .*delete it to measure again"):
        remembered(path, TrainingRecord, pytest.fail)
