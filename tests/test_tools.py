import pytest

from tests.tools import package, tool


@pytest.mark.parametrize("find", [tool, package])
@pytest.mark.parametrize(("switch", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)])
def test_a_missing_tool_skips_but_fails_in_ci(monkeypatch, find, switch, outcome):
    monkeypatch.setenv("FDIR_REQUIRE_TOOLS", switch)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="no_such_tool is not installed") as caught:
        find("no_such_tool")
    assert caught.type is outcome
