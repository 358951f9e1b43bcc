"""The manual's examples run, and what it lists is there."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

import napari_blind_decon as nbd
from napari_blind_decon.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])}
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [path for path, text in PAGES.items() if EXAMPLE.search(text)], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    """The dock and the cluster have tests of their own, and CI itself runs quickstart.py."""
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    for language, code in EXAMPLE.findall(PAGES[page]):
        if language == "python":
            exec(code, {})
        for line in re.findall(r"^blind-decon (?!gui|.*--scheduler)(.*)", code, re.MULTILINE):
            done = CliRunner().invoke(main, shlex.split(line, comments=True), catch_exceptions=False)
            assert (done.exit_code, "doubtful" in done.output) == (0, False), done.output
    assert all(nbd.load_report(path).verdict == "reliable" for path in tmp_path.rglob("report.json"))


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / name).resolve() if name else page
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            assert target.exists(), (page.name, name)
            assert anchor in ["", *(re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings)], page.name


def test_every_setting_and_public_name_is_listed():
    assert not [name for name in nbd.Settings.model_fields if f"| `{name}` |" not in PAGES[ROOT / "docs/settings.md"]]
    assert not [name for name in nbd.__all__ if f"`{name}" not in PAGES[ROOT / "docs/api.md"]]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == nbd.__version__
