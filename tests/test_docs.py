"""Every Python block in the documentation runs. A page's blocks share one namespace and a scratch folder."""

import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import pytest

from cutbank.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python[^\n]*\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


def make_demo():
    pytest.importorskip("linearmodels", reason="the demo's data come with the extra `demo`")
    assert main(["demo"]) == 0


def write_prices():
    days = [day for day in range(1, 27) if day % 7 not in (6, 0)]  # the weekdays of March 2021
    Path("prices.csv").write_text("date,price\n" + "".join(f"{day:02}/03/2021,{100 + day}\n" for day in days))


# What a page's reader already has on reaching its examples.
SETTING = {"tutorial.md": make_demo, "evidence.md": make_demo, "data.md": write_prices}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (SETTING.get(page.name) is make_demo))
        for page in PAGES
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CUTBANK_DATABASE", raising=False)
    if page.name in SETTING:
        SETTING[page.name]()
    module = ModuleType("documentation")
    monkeypatch.setitem(sys.modules, module.__name__, module)  # dataclasses look their module up
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    for block in blocks:
        # Leading blank lines make a traceback point at the page's own line.
        source = "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        exec(compile(source, str(page), "exec"), vars(module))
