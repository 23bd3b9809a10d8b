"""The notebook, the demo and the code in the docs all run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import sparksketch as ss
from sparksketch.cli.entry import parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(spark, page, tmp_path):
    """Their own assertions are the check. `folder` is somewhere for them to write."""
    names = {"spark": spark, "ss": ss, "folder": str(tmp_path), "__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


def test_commands_in_the_docs_are_valid():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True) for line in lines if line.startswith("sparksketch ")
    ]
    assert len({parser().parse_args(words[1:]).command for words in commands}) == 8


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.deployment
def test_the_demo_gives_the_published_answers():
    done = subprocess.run(
        [sys.executable, ROOT / "examples/flights.py"], capture_output=True, text=True, check=True
    )
    assert re.findall(r"^([A-Z]{3}) +([\d,]+)", done.stdout, re.MULTILINE) == [
        ("ORD", "17,283"),
        ("ATL", "17,215"),
        ("LAX", "16,174"),
        ("BOS", "15,508"),
        ("MCO", "14,082"),
        ("CLT", "14,064"),
    ]
    assert "4,043 (exact)" in done.stdout
    assert done.stderr == ""


@pytest.mark.deployment
def test_the_notebook_runs(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "examples/flights.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    tables = [output["text/html"] for output in shown if "text/html" in output]
    assert "17,283" in tables[0]
    assert (len(tables), sum("image/png" in output for output in shown)) == (5, 1)
    printed = [out.get("text", "") for cell in notebook.cells for out in cell.get("outputs", [])]
    assert "|   JFK|LAX|11262|" in "".join(printed)
    assert re.search(r"N725MQ\| +575\|.*Accelerated\. Direct", "".join(printed), re.DOTALL)
    assert "2013-01-" in "".join(printed)
