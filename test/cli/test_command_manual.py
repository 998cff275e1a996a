"""docs/reference/commands.md has exactly the options and the keys that the commands have."""

import json
import re
from pathlib import Path

import pytest

from ofcs_ros.cli.main import main

MANUAL = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text()
SECTIONS = dict(re.findall(r"^## ofcs (\w+)\n(.*?)(?=^## |\Z)", MANUAL, re.DOTALL | re.MULTILINE))


def test_every_command_has_a_section(capsys):
    assert main(["--help"]) == 0
    assert set(re.findall(r"^    (\w+)", capsys.readouterr().out, re.MULTILINE)) == set(SECTIONS)


@pytest.mark.parametrize("command", SECTIONS)
def test_options(capsys, command):
    assert main([command, "--help"]) == 0
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert set(re.findall(r"`(--[\w-]+)", SECTIONS[command])) == set(re.findall(r"--[\w-]+", usage))


def test_keys_of_a_plan(capfd):
    assert main(["plan", "paper", "--json"]) == 0
    assert set(json.loads(capfd.readouterr().out)) <= set(re.findall(r"`(\w+)`", SECTIONS["plan"]))
