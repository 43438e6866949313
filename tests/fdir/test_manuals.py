"""The commands and Python snippets of the manuals work as shown, each page from top to bottom."""

import re
import shlex
import shutil
from dataclasses import fields

import pytest
from typer.main import get_command

import fdir
from fdir.cli.app import app
from tests.fdir.shell import ROOT, run


def _page(name):
    return (ROOT / name).read_text(encoding="utf-8")


PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(map(_page, PAGES))


@pytest.mark.parametrize("name", [name for name in PAGES if re.search(r"^```(sh|python)$", _page(name), re.MULTILINE)])
def test_what_a_page_shows_runs(folder, name):
    """Of shell blocks, the lines that call fdir. A `text` block right after them holds lines that they print."""
    for shipped in ("missions", "configs"):
        shutil.copytree(ROOT / shipped, folder / shipped)
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", _page(name), re.MULTILINE | re.DOTALL)
    printed, names = "", {}
    for language, code in blocks:
        earlier, printed = printed, ""
        if language == "python":
            exec(code, names)
        elif language == "text" and earlier:
            assert set(code.splitlines()) <= set(earlier.splitlines())
        elif language in ("sh", "bash", "console"):
            for line in re.findall(r"^(?:\$ )?(?:\S*/)?fdir (.*)", code.replace("\\\n", " "), re.MULTILINE):
                printed += run(*shlex.split(line, comments=True)).stdout


def test_every_command_and_flag_is_described():
    words = set(re.findall(r"[\w-]+", MANUAL))
    for name, command in get_command(app).commands.items():
        assert {name, *(flag for each in command.params for flag in each.opts if flag.startswith("-"))} <= words


def test_every_public_name_and_key_is_described():
    assert set(fdir.__all__) <= set(re.findall(r"\w+", MANUAL))
    keys = {each.name for result in (fdir.Synthesis, fdir.Analysis) for each in fields(result)}
    assert keys - {"strategy"} <= set(re.findall(r"`(\w+)`", MANUAL))
