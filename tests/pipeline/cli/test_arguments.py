"""Flags may stand among the KEY=VALUE words, in every command that takes such words."""

import pytest

from pipeline.cli.main import main
from tests.support.commands import subdiv_command


@pytest.mark.parametrize("command", ["sweep", "search lowest_ratio", "prove exists_ef"])
def test_help_after_a_key_is_the_help_of_the_command(command, capsys):
    name, *subject = command.split()
    with pytest.raises(SystemExit):
        main([name, "--help"])
    expected = capsys.readouterr().out
    assert subdiv_command(name, *subject, "agents=2", "--help") == (0, expected, "")


@pytest.mark.parametrize("command", ["sweep", "prove exists_ef"])
def test_a_mistake_in_a_late_flag_shows_no_secret(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*command.split(), "agents=2", "--json=x://b?sig=hush", "--cfg=x://b?sig=hush"])
    error = capsys.readouterr().err
    assert "x://b" in error
    assert "hush" not in error
