"""The examples in the manual run."""

import re
from pathlib import Path

import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(block, id=page.name)
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    ]


@pytest.fixture
def examples(cli, registry):
    """The command line, in a folder with the files that the manual names."""
    for name in ("circle", "stl_part", "segmented_image"):
        cli("init", name)
    Path("band.py").write_text(next(block.values[0] for block in blocks("python") if "# band.py" in block.values[0]))
    return cli


@pytest.mark.parametrize("text", blocks("yaml"))
def test_specs(examples, text):
    Path("example.yaml").write_text(text, encoding="utf-8")
    assert examples("run", "example.yaml", "--levels", "0..1", "--plugin", "band.py").exit_code == 0
    assert Path("results/example/solution.png").exists()


@pytest.mark.parametrize("code", [block for block in blocks("python") if "# band.py" not in block.values[0]])
def test_scripts(examples, capsys, code):
    """A comment after `print` gives some of what is printed."""
    exec(code, {})
    printed, expected = capsys.readouterr().out, re.findall(r"print\(.*\)  # (.*?)…?$", code, re.MULTILINE)
    assert expected
    assert [text for text in expected if text not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
