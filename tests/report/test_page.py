"""The page stands alone, keeps names as text, and lays itself out in a real browser."""

import codecs
import csv
import html
import io
import json
import os
import re
import shutil
import subprocess
from itertools import chain
from urllib.request import urlopen
from xml.etree import ElementTree

import pandas as pd
import pytest

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# The report forbids scripts, so a second page frames it, at two widths, and measures it.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><output></output>
<iframe src="report.html" width="1000"></iframe><iframe src="report.html" width="380"></iframe>
<script>onload = () => document.querySelector("output").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    title: page.title,
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    active: page.querySelectorAll("script, img, b, i").length,
    styled: getComputedStyle(page.querySelector("table")).borderCollapse,
    figures: [...page.querySelectorAll("figure > svg")].map(svg => svg.getBoundingClientRect().height),
  })))</script>"""

needs_browser = pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="no Chromium on PATH")


def browse(page, profile, *flags):
    assert BROWSER, "CI must have Chromium on PATH"
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS.split(), *as_root, f"--user-data-dir={profile}", *flags, page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


def test_nothing_is_fetched_or_run(trial):
    assert not {"script", "link", "img", "iframe", "b", "i"} & {tag for tag, _ in trial.page.tags}
    attributes = [(name, value) for _, attrs in trial.page.tags for name, value in attrs.items()]
    assert not [name for name, _ in attributes if name.startswith("on") or name == "src"]
    ids = [value for name, value in attributes if name == "id"]
    links = {value for name, value in attributes if name.endswith("href") and not value.startswith("data:")}
    assert links
    assert links <= {f"#{name}" for name in ids}
    assert len(set(ids)) == len(ids)


def test_names_are_text_in_every_section(trial):
    for section in (
        "header",
        "results",
        "missing",
        "robustness",
        "methods",
        "assumptions",
        "diagnostics",
        "bounds",
    ):
        assert trial.names["drug"] in trial.page.text[section]
    assert all(name in trial.page.text["assumptions"] for name in trial.names.values())
    assert trial.names["age"] in trial.page.text["diagnostics"]
    assert not trial.raised


def saved(page, suffix):
    links = (attrs for _, attrs in page.tags if attrs.get("download", "").endswith(suffix))
    return [(link["download"], urlopen(link["href"]).read()) for link in links]  # each is a data: address


def test_every_table_saves_as_numbers_and_inert_text(trial):
    files = saved(trial.page, ".csv")
    assert len(files) == sum(tag == "table" for tag, _ in trial.page.tags)
    means = pd.read_csv(io.BytesIO(dict(files)["mean-estimate.csv"]))
    assert means.iloc[:, 0].tolist() == [trial.arms[0], "'" + trial.arms[1]]
    assert means[["90% CI, lower", "90% CI, upper"]].values == pytest.approx(
        trial.result.ci.values, abs=0.005
    )
    for _, content in files:
        assert content.startswith(codecs.BOM_UTF8)
        for cell in chain.from_iterable(csv.reader(io.StringIO(content.decode("utf-8-sig")))):
            assert not cell.startswith(tuple("=+@-")) or float(cell) < 0


def test_every_figure_saves_as_svg(trial):
    files = saved(trial.page, ".svg")
    assert len(files) == sum(tag == "figure" for tag, _ in trial.page.tags)
    drawings = [ElementTree.fromstring(content) for _, content in files]
    assert {each.tag for each in drawings} == {"{http://www.w3.org/2000/svg}svg"}
    assert "Complete cases" in "".join(drawings[0].itertext())


@needs_browser
def test_it_fits_a_desktop_and_a_phone(trial, tmp_path):
    shutil.copy(trial.path, tmp_path / "report.html")
    (tmp_path / "probe.html").write_text(PROBE)
    dom = browse(
        tmp_path / "probe.html", tmp_path / "profile", "--allow-file-access-from-files", "--dump-dom"
    )
    desktop, phone = json.loads(html.unescape(re.search(r"<output>(.*?)</output>", dom, re.DOTALL)[1]))
    for seen in (desktop, phone):
        assert (seen["title"], seen["styled"]) == ("</title><i>Trial", "collapse")
        assert (seen["overflow"], seen["active"]) == (0, 0)
        assert all(text in seen["text"] for text in ("∫", *trial.names.values(), *trial.arms))
        assert len(seen["figures"]) >= 6
        assert min(seen["figures"]) > 40


@needs_browser
def test_it_prints_on_a_few_pages(trial, tmp_path):
    browse(trial.path, tmp_path / "profile", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 10
