"""The manual's Python examples print what their comments say."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLES = [
    code
    for page in ("reliability-methods.md", "lifecycle.md")
    for code in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
]


@pytest.mark.parametrize("code", EXAMPLES, ids=["estimate", "fit_fragility", "survival"])
def test_example(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.rsplit("# ", 1)[1].strip()
