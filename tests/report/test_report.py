import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

import cutbank
from cutbank.cli import main
from cutbank.cluster.executors import Cores
from cutbank.evidence.simulation import latest_outlook
from cutbank.report import plots, read_contents, write_report
from cutbank.trainer.sddp import training
from tests.scheduler.small import PORTFOLIO_MODEL, dump, fuel, make, returns

SECTIONS = [
    "decision",
    "beliefs",
    "regimes",
    "check",
    "decisions",
    "convergence",
    "outlook",
    "value",
    "backtest",
    "tuning",
]
NAMES = {"stocks": r"$\oops$ <script>x()", "bonds": "債券_with_a_long_name_that_has_nowhere_to_break_at_all"}
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "a&b"
    with make(folder, frame=returns().rename(columns=NAMES), model=PORTFOLIO_MODEL) as project:
        project.run("2020-04")
        cutbank.backtest(project, until="2020-04")
        cutbank.tune(project, {"model.loss_limit": [0.01, 0.03]}, until="2020-04", holdout=None, workers=Cores(1))
        yield project


@pytest.fixture(scope="module")
def page(project):
    before = dump(project)
    assert main(["report", "-C", str(project.config.folder)]) == 0
    assert dump(project) == before
    return project.config.folder / "report.html"


def texts(html):
    """All the text in each picture."""
    found = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", html)
    return [" ".join(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in found]


def test_the_page_has_every_section_and_names_stay_text(page, project):
    html = page.read_text("utf-8")
    assert re.findall(r'<section id="(\w+)"', html) == SECTIONS
    assert len(texts(html)) == 2 * 9
    assert re.search(r"Regime 0:</b> .*spread\. It holds \d+% of the time", html)
    assert sum(NAMES["stocks"] in each for each in texts(html)) >= 4
    assert NAMES["stocks"] in unescape(html)
    assert "<script" not in html
    assert not re.search(r'(src|href|srcset)="(?!data:)|url\(', html)
    assert f"{project.decisions()[-1].gap:.2%}" in html


def test_the_pictures_show_what_is_stored(project):
    contents, today = read_contents(project, latest_outlook(project)), project.decisions()[-1]
    upper, lower, decided = plots.value_slice(contents).axes[0].lines
    assert (lower.get_ydata() <= upper.get_ydata() + 1e-9).all()
    at = list(lower.get_xdata()).index(decided.get_xdata()[0])
    costs = 0.002 * sum(value for name, value in today.decision.items() if name not in today.state)
    assert lower.get_ydata()[at] - costs == pytest.approx(today.lower_bound, rel=1e-3)
    wealth = plots.backtest(contents).axes[0].lines[0].get_ydata()
    assert wealth[-1] - 1 == pytest.approx(contents.backtest.strategies["policy"].metrics["total"])
    assert plots.fan(contents).axes[0].lines[0].get_ydata()[0] == pytest.approx(sum(today.state.values()))


def test_many_variables_and_a_leading_underscore(project):
    contents = read_contents(project)
    held = {"cash": 1.0} | {f"_asset{number}": float(number) for number in range(40)}
    crowded = replace(contents, decisions=[replace(each, outgoing=held, values=held) for each in contents.decisions])
    names = [each.get_text() for each in plots.decisions(crowded).legends[0].get_texts()]
    assert names == ["cash", *(f"_asset{number}" for number in range(32, 40)), "32 others"]
    plain = replace(crowded, settings={}, decisions=[replace(each, headlines={}) for each in crowded.decisions])
    assert len(plots.decisions(plain).axes) == plots.MOST_PANELS
    titles = {axes.get_title("left") for axes in plots.decisions(replace(crowded, settings={})).axes}
    assert titles - {""} == {"invested", "traded"}  # the headlines that move


def test_missing_parts_are_explained(tmp_path):
    with make(tmp_path / "tank", process={"kind": "independent", "samples": 3}) as project:
        assert "No decision yet" in write_report(project, tmp_path / "early.html").read_text("utf-8")
        project.run("2020-01")
        html = write_report(project, tmp_path / "page.html").read_text("utf-8")
        assert re.findall(r'<section id="(\w+)"', html) == [SECTIONS[0], "storage", "inflows", *SECTIONS[1:]]
        assert all(words in html for words in ("no hidden regimes", "no backtest yet", "cutbank tune"))
        cutbank.backtest(project, until="2020-02")
        assert read_contents(project).backtest.outdated is None
        assert np.all(plots.backtest(read_contents(project)).axes[0].lines[0].get_ydata() == 0)
        project.ingest(fuel().loc[["2020-02"]] + 1, overwrite=True)
        assert "changed since" in read_contents(project).backtest.outdated
        for path in (tmp_path / "tank" / "cutbank.db", tmp_path / "absent" / "page.html", tmp_path):
            with pytest.raises(cutbank.InputError, match="report"):
                write_report(project, path)


MEASURE = """<body><script>
onload = () => { document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, images = [...page.images];
  page.querySelectorAll("details").forEach(each => each.open = true);
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    scales: images.map(each => each.naturalWidth && each.width / each.naturalWidth),
    headings: page.querySelectorAll("h2").length,
  };
})); };
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on PATH")
@pytest.mark.slow
def test_a_browser_shows_it_at_phone_and_desktop_width(page, tmp_path):
    from html import escape

    # Frames, since a headless window cannot be made as narrow as a phone.
    source = escape(page.read_text("utf-8"))
    frames = "".join(f'<iframe width="{width}" srcdoc="{source}"></iframe>' for width in (360, 700, 1200))
    (tmp_path / "frames.html").write_text('<meta charset="utf-8">' + MEASURE + frames, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --hide-scrollbars --dump-dom"
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        CHROMIUM,
        *flags.split(),
        *root,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frames.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    measured = json.loads(re.search(r"<body>(\[.*\])", shown)[1])
    assert len(measured) == 3
    for each in measured:
        assert (each["overflow"], each["headings"], len(each["scales"])) == (0, len(SECTIONS), 9)
        assert min(each["scales"]) > 0.75  # every picture loaded, and its type is not shrunk by much


def test_a_training_in_rounds_is_shown_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "SHARE_OF_A_ROUND", 1)
    limits = {"gap": 0, "iterations": 12}
    with make(tmp_path / "tank", process={"kind": "independent", "samples": 30}, training=limits) as project:
        project.run("2020-01")
        assert [each.number for each in read_contents(project).iterations] == list(range(1, 13))
