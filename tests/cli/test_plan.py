import pytest

from tests.support import cli, cli_json, refusal


def test_the_defaults():
    plans = cli_json("plan")
    assert plans["run"]["relative_error"] <= 0.011
    assert plans["run"]["bytes"] <= 8 << 20
    assert (plans["replay"]["k"], plans["replay"]["m"]) == (12, 4096)
    assert "1.04%" in cli("plan")[0]


@pytest.mark.parametrize("error", ["0.5%", "0.005"])
def test_the_budget_for_an_error_gives_that_error(error):
    for command, plan in cli_json("plan", "--error", error).items():
        assert 0.0045 < plan["relative_error"] <= 0.005
        assert cli_json("plan", "--memory", plan["memory"])[command] == plan


def test_a_budget_too_small_names_the_least():
    assert "give at least 8KiB" in refusal("plan", "--memory", "1KiB", status=2)
