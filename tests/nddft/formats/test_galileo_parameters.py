import pytest
from typer.testing import CliRunner

import fdir
from fdir.cli.app import app


def rate(expression, parameters=None):
    model = fdir.parse(
        f"param x; param y_2; toplevel A; A lambda={expression};", parameters=parameters or "x=2,y_2=1/4"
    )
    return model.nodes["A"].rate


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("x", 2),
        ("1e-1*x", 0.2),
        ("(1-y_2)*x", 1.5),
        ("x^3^2", 512),
        ("5+-x^2", 1),
        ("8/x/x", 2),
        ("3-x-1", 0),
        ("1/2", 0.5),
    ],
)
def test_arithmetic(expression, value):
    assert rate(expression) == value


@pytest.mark.parametrize(
    ("expression", "parameters", "message"),
    [
        ("z", None, "no parameter has that name"),
        ("2x", None, "not an expression"),
        ("(x", None, "not an expression"),
        ("0,5*x", None, "not an expression"),
        ("1/(x-2)", None, "divides by zero"),
        ("x^9999", None, "too large"),
        ("(0-x)^y_2", None, "root of a negative"),
        ("(" * 150 + "x" + ")" * 150, None, "too long"),
        ("1-x", None, "not negative"),
        ("x", {"x": 1}, "--param y_2=VALUE"),
        ("x", "x=1,y_2=1,y2=1", 'does not declare it. Did you mean "y_2"'),
        ("x", "x=1,x=2", "two values"),
        ("x", "x", "NAME=VALUE"),
        ("x", "x=0,5", "NAME=VALUE"),
        ("x", {"x": float("nan")}, "finite number"),
    ],
)
def test_mistakes(expression, parameters, message):
    with pytest.raises(fdir.ModelError, match=message):
        rate(expression, parameters)


def test_values_come_from_flags_or_a_file_of_options(tmp_path):
    (tmp_path / "t.dft").write_text("param x; toplevel A; A lambda=2*x;")
    (tmp_path / "o.yaml").write_text("param: [x=4]\nsemantics: storm\n")
    for words in (["--param", "x=4"], ["--config", str(tmp_path / "o.yaml")]):
        assert " 0.125 " in CliRunner().invoke(app, ["analyze", str(tmp_path / "t.dft"), *words]).stdout
