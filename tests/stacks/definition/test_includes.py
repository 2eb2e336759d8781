import tomllib
from collections import Counter
from pathlib import Path
from textwrap import dedent

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachetap.events import InputError
from cachetap.stacks import InvalidStack, Stack, built_in_names, load
from cachetap.stacks.definition.loader import parse
from cachetap.stacks.definition.toml_text import write_toml
from tests.cli.running import SAMPLE, output_of
from tests.stacks import toys

PAIR = """
    outputs = { counted = ["count"], logged = ["log.Ping"] }
    [components]
    count.type = "toy:Count"
    log = { type = "toy:Log", inputs = ["input.Ping"] }
"""
SOURCE = '[components]\nsource = { type = "toy:Pings", steps = ["1a 2a"] }\n'
USE_PAIR = SOURCE + 'pair = { type = "include", stack = "pair.toml" }\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("pair.toml", PAIR)


def save(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("version = 1\n" + dedent(text).replace("toy:", f"{toys.__name__}:"))
    return name


def inputs_of(text):
    return {name: table.get("inputs") for name, table in load(save("main.toml", text)).components.items()}


def errors_of(text):
    with pytest.raises(InvalidStack) as caught:
        Stack(load(save("main.toml", text)))
    return caught.value.faults


def test_an_included_stack_runs_in_the_place_of_its_table():
    stack = Stack(load(save("main.toml", USE_PAIR + 'gather.type = "toy:Gather"')))
    stack.run()
    kinds = Counter(map(type, stack["gather"].events))
    assert (kinds[toys.Ping], kinds[toys.Total]) == (4, 1)  # two pings from each output


@pytest.mark.parametrize(
    ("reference", "components"),
    [
        ("pair", ["count", "log.Ping"]),
        ("pair.logged", ["log.Ping"]),
        ("pair.Ping", ["count.Ping", "log.Ping"]),
        ("pair.Total", ["count.Total"]),
        ("pair.counted.Ping", ["count.Ping"]),
        ("count", ["count"]),
    ],
)
def test_a_reference_to_an_include_names_its_outputs(reference, components):
    assert inputs_of(USE_PAIR + f'gather.inputs = "{reference}"')["gather"] == components


def test_the_inputs_of_an_include_replace_input():
    text = (
        SOURCE + 'other = {}\npair = { type = "include", stack = "pair.toml", inputs = ["source", "other"] }'
    )
    inputs = inputs_of(text)
    assert (inputs["count"], inputs["log"]) == (["source", "other"], ["source.Ping", "other.Ping"])


def test_one_include_can_feed_another():
    save("second.toml", '[components]\nfirst = {}\nsecond.inputs = ["input.Total"]')
    inputs = inputs_of(USE_PAIR + 'more = { type = "include", stack = "second.toml" }')
    assert (inputs["first"], inputs["second"]) == (["count", "log.Ping"], ["count.Total"])


def test_outputs_that_nothing_reads_are_left_out():
    assert list(inputs_of(USE_PAIR + 'gather.inputs = "pair.counted"')) == ["source", "count", "gather"]


def test_an_include_sets_options_and_can_be_disabled():
    text = SOURCE + '[components.pair]\ntype = "include"\nstack = "pair.toml"\nlog.lag_seconds = 3\n'
    assert Stack(load(save("main.toml", text)))["log"].options.lag_seconds == 3
    assert [each.component for each in Stack(load(save("main.toml", text + "enabled = false"))).health()] == [
        "source"
    ]


def test_a_path_starts_at_the_including_file():
    save("sub/outer.toml", '[components]\ninner = { type = "include", stack = "inner.toml" }')
    save("sub/inner.toml", "[components.deepest]")
    assert list(inputs_of(SOURCE + 'a = { type = "include", stack = "sub/outer.toml" }')) == [
        "source",
        "deepest",
    ]


def test_an_include_works_inside_workers():
    text = """
        [components.files]
        [components.workers]
        events = ["Frames", "Gap"]
        place = "thread"
        outputs = ["chains.Chain"]
        components.chains.type = "include"
        [components.write]
    """
    assert output_of("run", save("main.toml", text), SAMPLE).count("\n") == 318


@pytest.mark.parametrize(
    ("table", "error"),
    [
        (
            'a = { type = "include", stack = "protocol" }',
            "Nor is it a built-in sub-stack. Did you mean 'protocols'?",
        ),
        ('a = { type = "include", stack = "gone.toml" }', "a: cannot read gone.toml: No such file"),
        ('a = { type = "include", stack = "a\\u0000" }', "is not a file name"),
        ('a = { type = "include", stack = "main.toml" }', "main.toml includes itself"),
        (
            'protocols = { type = "include", htpp = {} }',
            "protocols has no component 'htpp'. Did you mean 'http'?",
        ),
        ('protocols = { type = "include", http = 1 }', "http should be a table of options"),
        ('protocols = { type = "include", inputs = 1 }', "protocols: inputs should be a list of names"),
        ('protocols.type = "include"\nhttp = {}', "http: the name 'http' is used twice"),
        ('http = { type = "include", stack = "protocols" }', "http: the name 'http' is used twice"),
        ('protocols.type = "include"\nb.inputs = "protocols.lookup"', "Did you mean 'lookups'?"),
    ],
)
def test_a_wrong_include_gives_one_error_with_its_cause(table, error):
    (found,) = errors_of(SOURCE + table)
    assert error in found


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("components = {}", "pair.toml needs components"),
        ("components.a = 1", "pair.toml needs components"),
        ('outputs = ["a"]\n[components.a]', "the outputs of pair.toml should be named lists"),
        ("output = {}\n[components.a]", "pair.toml has no top-level key 'output'. Did you mean 'outputs'?"),
        ("[components", "pair.toml is not valid TOML"),
    ],
)
def test_a_wrong_substack_is_named(text, error):
    save("pair.toml", text)
    (found,) = errors_of(USE_PAIR)
    assert found.startswith(f"pair: {error}")


def test_files_that_multiply_each_other_are_refused_quickly():
    for level in range(40):
        tables = (f'a{n} = {{ type = "include", stack = "{level + 1}.toml" }}' for n in range(10))
        save(f"{level}.toml", "[components]\n" + "\n".join(tables))
    assert errors_of(SOURCE + 'a = { type = "include", stack = "0.toml" }') == [
        "it has more than 100 components"
    ]


def test_text_from_the_network_cannot_include_a_file():
    text = Path(save("main.toml", USE_PAIR)).read_bytes()
    with pytest.raises(InputError, match="may include only built-in sub-stacks"):
        parse("remote", text)
    assert "http" in parse("remote", b'version = 1\ncomponents.protocols.type = "include"').components


def test_an_include_that_is_added_after_loading_is_explained():
    file = load("extract")
    file.table["components"]["more"] = {"type": "include"}
    with pytest.raises(InvalidStack, match="more: an include works only in a stack file"):
        Stack(file)


@pytest.mark.parametrize("name", built_in_names())
def test_a_shown_stack_is_complete_without_its_includes(name):
    shown = output_of("stack", "show", name)
    assert '"include"' not in shown
    assert tomllib.loads(shown) == load(name).table


def test_a_substack_is_shown_as_it_is_written():
    assert "[outputs]" in output_of("stack", "show", "protocols")


def test_every_stack_that_decodes_frames_reads_the_same_protocols():
    protocols = {"http", "tls", "icp", "htcp", "dns"}
    stacks = {name: load(name).components.keys() for name in built_in_names()}
    lacking = {
        name: protocols - each for name, each in stacks.items() if "decode" in each and protocols - each
    }
    assert lacking == {"extract": {"icp", "htcp", "dns"}}


TEXT = st.text(st.characters(exclude_categories=["Cs"]), max_size=8)
VALUES = st.recursive(
    st.one_of(TEXT, st.booleans(), st.integers(), st.floats(allow_nan=False), st.dates(), st.datetimes()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(TEXT, VALUES | st.dictionaries(TEXT, VALUES, max_size=3), max_size=3))
def test_any_tables_are_written_as_toml_that_reads_back_the_same(components):
    table = {"version": 1, "components": components}
    assert tomllib.loads(write_toml(table)) == table
