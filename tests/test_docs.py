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


@pytest.mark.parametrize("text", blocks("yaml"))
def test_specs(cli, text):
    Path("example.yaml").write_text(text, encoding="utf-8")
    assert cli("run", "example.yaml", "--levels", "0..1").exit_code == 0


@pytest.mark.parametrize("code", blocks("python"))
def test_scripts(monkeypatch, capsys, code):
    monkeypatch.chdir(ROOT)
    exec(code, {})
    assert "multigrid" in capsys.readouterr().out
