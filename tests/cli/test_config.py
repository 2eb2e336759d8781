import json
import re
from pathlib import Path

import pytest

from cachetap.cli.stack_runner import built_in
from cachetap.stacks import Stack

from .running import ROOT, SAMPLE, cachetap, output_of


def written(text, name="cachetap.toml", encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return name


def caches(*arguments):
    return list(json.loads(output_of("report", SAMPLE, *arguments))["caches"])


def test_a_flag_overrides_the_file_and_an_absent_flag_does_not():
    config = written('[report]\njson = true\n[roles]\norigins = "192.0.2.11:3128"')
    assert "192.0.2.11:3128" not in caches("--config", config)
    assert "192.0.2.11:3128" in caches("--config", config, "--origin", "192.0.2.99")
    assert "192.0.2.11:3128" in caches("--config", config, "--set", "roles.origins=[]")


def test_one_file_serves_commands_that_lack_some_of_its_components():
    config = written('version = 1\r\n[web]\r\nlisten = "127.0.0.1:0"\r\n', "report", "utf-16")
    assert output_of("report", SAMPLE, "--config", config) == output_of("report", SAMPLE)


def test_a_table_with_a_type_adds_a_component():
    config = written('[out]\ntype = "write"\ninputs = ["baseline"]\npath = "trace.jsonl"')
    output_of("report", SAMPLE, "--config", config)
    assert len(Path("trace.jsonl").read_text().splitlines()) == 318


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[wbe]", "Did you mean 'web'?"),
        ("listen = 80", "should stand in a component's table"),
        ("[roles]\ncache = 1", "roles: there is no option 'cache'. Did you mean 'caches'?"),
        ("[components.files]", "this is a stack file"),
        ("version = 2", "this release reads 1"),
        ("[report]\nenabled = 'no'", "true or false"),
    ],
)
def test_an_error_names_the_file_and_the_fix(text, said):
    result = cachetap("report", SAMPLE, "--config", written(text))
    assert result.exit_code == 1
    assert result.stderr.startswith("cachetap: cachetap.toml has an error")
    assert said in result.stderr


@pytest.mark.parametrize("uncommented", [False, True])
def test_the_sample_is_valid_with_and_without_its_examples(uncommented):
    text = (ROOT / "deploy" / "cachetap.toml").read_text()
    if uncommented:
        text = re.sub(r"^# (\w+ = |\[\[)", r"\1", text, flags=re.MULTILINE)
    stack = Stack(built_in("monitor", {"config": written(text)}))
    assert ("probe" in [planned.name for planned in stack.parts]) == uncommented
