import pytest

from cachetap.stacks import InvalidStack, Stack, built_in_names, load
from cachetap.stacks.definition.loader import parse
from cachetap.stacks.definition.validation import MAX_COMPONENTS, dead_ends

from ..toys import stack_of

PINGS = '[components]\nsource.type = "toy:Pings"\n'


def errors_of(text):
    with pytest.raises(InvalidStack) as caught:
        stack_of(text)
    return caught.value.faults


def test_every_error_is_reported_at_once_with_its_component_and_fix():
    assert errors_of("""
        descripton = "x"
        [write]
        [components.files]
        path = "a.pcap"
        [components.decode]
        [components.http]
        max_flows = 0
        idle_seconds = "long"
        [components.icp]
        [components.dns]
        inputs = ["decoder"]
        [components.rolls]
        [components.match]
        inputs = ["http.Gaps"]
        [components.select]
        event = "Chain"
        field = "outcome"
    """) == [
        "there is no top-level key 'descripton'. Did you mean 'description'?",
        "there is no top-level key 'write'. Did you mean [components.write]?",
        "files: there is no option 'path'. Did you mean 'paths'?",
        "http: max_flows = 0 is not valid: Expected int >= 1",
        "http: idle_seconds = 'long' is not valid: Expected int, got str",
        "rolls: there is no component type 'rolls'. Did you mean 'roles'? "
        'If rolls is only its name, add type = "...".',
        "select: the option 'values' is missing",
        "icp: it accepts Datagram, but its input http emits Transaction, Underway, Gap, NoResponse. "
        'Try inputs = ["decode"].',
        "dns: there is no input 'decoder'. Did you mean 'decode'?",
        "match: http emits no 'Gaps'. Did you mean 'Gap'?",
    ]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", "it has no components"),
        ("[[components]]", "it has no components"),
        ("[components]\nfiles = 3", "files: this should be a table"),
        ("[components.decode]", "decode: it has no input"),
        ('[components."a.b"]\ntype = "files"', "a.b: a component's name may not"),
        (PINGS + 'files.inputs = ["source"]', "files: it is a source"),
        (PINGS + "write.inputs = 3", "write: inputs should be a list"),
        (PINGS + "http = {}", "emits Ping. No component in this stack emits that."),
        (PINGS + 'a = { type = "write", path = "x" }\nwrite = { inputs = "source", path = "./x" }', "a uses"),
        (PINGS + 'x.type = "no_such_module:X"', "add its folder to PYTHONPATH"),
        (PINGS + 'x.type = "toy:Absent"', "has no attribute 'Absent'"),
        (PINGS + 'x.type = "toy:Ping"', "is not a subclass of cachetap.components.Component"),
    ],
)
def test_one_mistake_gives_one_error(text, error):
    (found,) = errors_of(text)
    assert error in found


def test_every_loop_is_found():
    assert errors_of(f"""{PINGS}
        a = {{ type = "toy:Log", inputs = ["source", "b"] }}
        b = {{ type = "toy:Log" }}
        c = {{ type = "toy:Log", inputs = ["c"] }}
    """) == [
        "a: its inputs form a loop (a -> b -> a). Take 'b' out of them.",
        "c: its inputs form a loop (c -> c). Take 'c' out of them.",
    ]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("[components.files]", "the first line should be: version = 1"),
        ("version = 2\nnovelty = 1", "it has version 2; this release reads 1"),
        ("version = true\n[components.files]", "it has version True; this release reads 1"),
    ],
)
def test_the_version_must_be_known(text, error):
    with pytest.raises(InvalidStack) as caught:
        Stack(parse("x.toml", text.encode()))
    assert caught.value.faults == [error]


def test_errors_inside_a_demux_name_their_whole_path():
    assert errors_of(f"""{PINGS}
        [components.outer]
        type = "demux"
        event = "Ping"
        key = "kye"
        components.inner = {{ type = "demux", event = "Ping", key = "ts", components.write.pth = "-" }}
        components.write = {{ inputs = ["input"], path = "/out" }}
        components.files = {{}}
    """) == [
        "outer: Ping has no field 'kye'. Did you mean 'key'?",
        "outer: inner: write: there is no option 'pth'. Did you mean 'path'?",
        "outer: files: a source cannot run here. Put it before the outer component.",
        "outer: write: its copies cannot share /out. Put it after the outer component.",
    ]


def test_the_size_limit_counts_nested_components_and_a_stack_within_it_runs():
    def nested(depth):
        tables = (".".join(["components.demux"] * level) for level in range(1, depth + 1))
        text = "".join(f'[{table}]\nevent = "Ping"\nkey = "key"\n' for table in tables)
        last = f'[{"components.demux." * depth}components.log]\ntype = "toy:Log"'
        return f'[components.source]\ntype = "toy:Pings"\nsteps = ["1a"]\n{text}{last}'

    assert errors_of(nested(MAX_COMPONENTS - 1)) == [f"it has more than {MAX_COMPONENTS} components"]
    stack, pings = stack_of(nested(MAX_COMPONENTS - 2)), []
    stack.subscribe("demux", pings.extend)
    stack.run()
    assert len(pings) == 1


def test_a_component_that_is_passed_by_is_a_dead_end():
    stack = stack_of(PINGS + 'log.type = "toy:Log"\nwrite.inputs = ["source"]')
    assert dead_ends(stack.parts) == ["log"]


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_stacks_have_no_dead_end(name):
    assert dead_ends(Stack(load(name)).parts) == []
