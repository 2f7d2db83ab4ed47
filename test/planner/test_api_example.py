import re
from pathlib import Path


def test_the_example_in_the_docs_plans_toward_its_goal():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["commit"].spline.knots[-1, 0, 0] > 0.5
