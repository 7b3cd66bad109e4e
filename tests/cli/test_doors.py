"""Advice names flags on the command line, and keywords elsewhere."""

import pytest
from typer.testing import CliRunner

import planner
from planner.cli import app
from planner.support.doors import command_line, option


def test_a_value_is_quoted_for_its_door():
    asked = [("columns", "count sheep"), ("time_column", "t"), ("by",)]
    with command_line():
        flags = [option(*each) for each in asked]
    assert flags == ["--column 'count sheep'", "--time-column t", "--by"]
    keywords = [option(*each) for each in asked]
    assert keywords == ["`columns='count sheep'`", "`time_column='t'`", "`by`"]


def test_a_cell_that_looks_like_a_flag_is_left_alone(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("--pool,wait\n1,2\n")
    refusal = CliRunner().invoke(app, ["analyze", str(path)]).exception
    assert "with --column: --pool, wait" in str(refusal)
    with pytest.raises(planner.InvalidInput, match="with `columns`: --pool, wait"):
        planner.load_output(path)
