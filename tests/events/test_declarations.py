"""Compiled code trusts events/__init__.pxd for the memory layout of each record."""

import ctypes
import re
from pathlib import Path

import msgspec
import pytest

from cachetap import events
from cachetap.analysis.http.headers import age_of
from cachetap.events.cython_loader import has_sorted_slots

DECLARATIONS = (Path(__file__).parents[2] / "events/__init__.pxd").read_text()
DECLARED = {
    name: [
        (field, kind) for kind, fields in re.findall(r"cdef (\w+) (.*)", body) for field in fields.split(", ")
    ]
    for name, body in re.findall(r"cdef class (\w+):\n((?: +.*\n)+)", DECLARATIONS)
}


def test_every_class_in_the_file_is_checked():
    assert len(DECLARED) == DECLARATIONS.count("cdef class") > 0


@pytest.mark.parametrize("name", DECLARED)
def test_the_fields_lie_in_memory_as_declared(name):
    kind = getattr(events, name)
    record = kind(*kind.__struct_fields__)  # each field holds its own name
    count = (kind.__basicsize__ - object.__basicsize__) // ctypes.sizeof(ctypes.py_object)
    in_memory = (ctypes.py_object * count).from_address(id(record) + object.__basicsize__)
    assert list(in_memory) == [field for field, _ in DECLARED[name]]
    assert has_sorted_slots(kind)


@pytest.mark.parametrize("name", DECLARED)
def test_a_field_that_is_declared_as_a_record_is_one(name):
    types = {field.name: field.type for field in msgspec.structs.fields(getattr(events, name))}
    for field, kind in DECLARED[name]:
        assert kind == "object" or types[field] | None == getattr(events, kind) | None


def test_another_layout_is_noticed():
    class Longer(events.Transaction):
        more: int = 0

    assert not has_sorted_slots(Longer)


@pytest.mark.parametrize("wrong", [None, "text", events.Gap(0, 0, "")])
def test_a_value_of_the_wrong_type_is_an_error_and_not_a_crash(wrong):
    with pytest.raises((TypeError, AttributeError)):
        age_of(wrong)
