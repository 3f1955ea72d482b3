"""Each page's examples run, in order: Python blocks, and `torchprolate` lines in sh blocks."""

import ast
import inspect
import pkgutil
import re
import runpy
import shlex
from dataclasses import fields
from pathlib import Path

import pytest

import torchprolate as tp
from torchprolate.io.conventions import Conventions

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("checkpoints/*/*.md")),
]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Long commands run with less work.
SHORTER = {
    "train --config unrolled": (
        "--data.kr_range [3,4] --data.passes 1 --data.validation_steps 1 --trainer.max_steps 1"
    ),
    "train --config tune": "--data.passes 1 --data.validation_steps 1 --trainer.max_steps 1",
    "train": "--data.scenes 4 --data.validation_scenes 2 --trainer.max_steps 1",
    "evaluate": "--count 2",
    "reconstruct FoamDielExtTM.exp --auto": "--frequency 3e9",
}


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search(r"^```(python|sh)", p.read_text("utf-8"), re.M)],
    ids=name,
)
@pytest.mark.slow_except("README", "api.md", "verdict.md", "files.md", "far-field")
def test_examples(page, command, request, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    text, namespace = page.read_text("utf-8"), {}
    if page.name == "measured-data.md":
        for path in request.getfixturevalue("fresnel").glob("*.exp"):
            Path(path.name).symlink_to(path)
    for path in (ROOT / "tests" / "inputs" / "rigs").iterdir():
        Path(path.name).symlink_to(path)
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(code, namespace)
        elif language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                if line.startswith("torchprolate "):
                    words = shlex.split(line, comments=True)[1:]
                    shorter = SHORTER.get(" ".join(words[:3])) or SHORTER.get(words[0], "")
                    result = command(*words, *shorter.split())
                    assert result.status == 0, (line, result.err)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    slugs = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    return {slug for slug in slugs if "--" not in slug}  # the site would shorten those dashes


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_finding_is_listed():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "torchprolate").rglob("*.py"))
    codes = set(re.findall(r'\b(?:doubt|note|tell)\(\s*"(\w+)",', source))
    page = (ROOT / "docs" / "verdict.md").read_text("utf-8")
    assert len(codes) > 40
    assert not [code for code in codes if f"`{code}`" not in page]


def test_every_name_and_option_is_documented():
    api, files = ((ROOT / "docs" / page).read_text("utf-8") for page in ("api.md", "files.md"))
    assert not [name for name in tp.__all__ if f"`{name}" not in api]
    assert not [f.name for f in fields(Conventions) if f"--{f.name.replace('_', '-')}" not in files]


def test_each_switch_of_the_ablation_changes_something_that_its_module_reads():
    rules = runpy.run_path(str(ROOT / "benchmarks/ablation_rules.py"))["RULES"]
    changes = [item for suite in rules.values() for off in suite.values() for item in off.items()]
    for path, value in changes:
        owner, attribute = f"torchprolate.{path}".rsplit(".", 1)
        owner = pkgutil.resolve_name(owner)
        assert getattr(owner, attribute) != value, path
        if inspect.ismodule(owner) and not inspect.isfunction(getattr(owner, attribute)):
            # Another module's copy of a constant would not change.
            names = [
                n for n in ast.walk(ast.parse(inspect.getsource(owner))) if isinstance(n, ast.Name)
            ]
            assert any(n.id == attribute and isinstance(n.ctx, ast.Load) for n in names), path
