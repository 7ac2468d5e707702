"""The manual's Python examples run, and do what they say."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def run_example(page):
    names = {}
    (code,) = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    exec(code, names)
    return names


def test_the_controller_example_obeys_its_own_cost_and_constraint():
    result = run_example("python.md")["result"]
    assert result.nodes[-1, 0, 2] > 0.008 and result.nodes[..., 2].max() <= 0.015
    assert result.safety_rate == 1.0 and result.certified.mean() >= 0.95


def test_the_simulator_example_lifts_the_end_of_the_rope():
    names = run_example("simulator.md")
    assert names["converged"] and names["A"].shape == (66, 66)
    assert abs(names["state"].nodes[-1, 2] - 0.055) < 1e-4


def test_the_perception_example_finds_the_rope():
    names = run_example("perception.md")
    assert abs(names["estimate"].nodes - names["task"].start).max() < 0.008
