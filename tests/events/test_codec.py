import msgspec
import pytest

from cachetap import events
from cachetap.events import InputError, decode_batch, encode_batch
from cachetap.events.codec import FORMAT_VERSION, event_types

KINDS = [kind for kind in event_types().values() if kind.__module__.startswith(events.__name__)]
PLAIN = {"Str": "caf\xe9", "Int": 2**40, "Float": 1_700_000_000.123456, "Bool": True, "Bytes": b"\0\xff"}


def example(kind):
    """A value of this type in which no field is left empty."""
    match kind:
        case msgspec.inspect.StructType():
            return kind.cls(*(example(field.type) for field in kind.fields))
        case msgspec.inspect.UnionType():
            return example(kind.types[0])
        case msgspec.inspect.LiteralType():
            return kind.values[-1]
        case msgspec.inspect.VarTupleType():
            return (example(kind.item_type),)
        case msgspec.inspect.TupleType():
            return tuple(map(example, kind.item_types))
        case msgspec.inspect.ListType():
            return [example(kind.item_type)]
        case msgspec.inspect.AnyType():
            return [1, "a"]
        case msgspec.inspect.DictType():
            return {example(kind.key_type): example(kind.value_type)}
    return PLAIN[type(kind).__name__.removesuffix("Type")]


@pytest.mark.parametrize("kind", KINDS)
def test_every_event_survives_the_round_trip(kind):
    batch = [example(msgspec.inspect.type_info(kind))] * 2
    assert decode_batch(encode_batch(batch)) == batch


def test_the_format_is_as_documented():
    gap = {"ts": 1.0, "end": 2.0, "reason": "lost"}
    assert msgspec.msgpack.decode(encode_batch([events.Gap(**gap)])) == [1, "Gap", [gap]]


def test_a_measure_with_no_metric_sums_is_encoded_as_before_that_field_existed():
    earlier = [1, "Measure", [{"ts": 1.0, "cache": "a", "site": None, "tally": {"hit": 2}}]]
    measure = events.Measure(1.0, "a", None, events.Tally(hit=2))
    assert msgspec.msgpack.decode(encode_batch([measure])) == earlier
    assert decode_batch(msgspec.msgpack.encode(earlier)) == [measure]


def test_a_field_from_a_later_release_is_ignored():
    message = msgspec.msgpack.encode([1, "Gap", [{"ts": 1.0, "end": 2.0, "reason": "lost", "new": 1}]])
    assert decode_batch(message) == [events.Gap(1.0, 2.0, "lost")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ([FORMAT_VERSION + 1, "Gap", []], f"format version {FORMAT_VERSION + 1}"),
        ([FORMAT_VERSION, "Surprise", []], "unknown type, 'Surprise'"),
        ([FORMAT_VERSION, "Gap", [{"ts": 1.0}]], "malformed.*end"),
        ([FORMAT_VERSION, "Gap", [{"ts": "noon", "end": 2.0, "reason": ""}]], "malformed.*ts"),
        ("text", "malformed"),
    ],
)
def test_a_foreign_batch_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        decode_batch(msgspec.msgpack.encode(content))


def test_a_batch_that_is_truncated_anywhere_or_is_not_text_is_refused():
    whole = encode_batch([events.Gap(1.0, 2.0, "lost")])
    for broken in [whole.replace(b"lost", b"\xff" * 4), *(whole[:size] for size in range(len(whole)))]:
        with pytest.raises(InputError, match="malformed"):
            decode_batch(broken)
