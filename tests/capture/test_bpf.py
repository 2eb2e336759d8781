import pytest

from cachetap.capture.bpf import Filter
from cachetap.events import Frames, InputError
from tests.packets import ETHERNET, SLL, SLL2, truncated, udp


def datagram(port, size=1, **framing):
    return udp(1.0, ("10.0.0.1", 40000), ("10.0.0.2", port), bytes(size), **framing)


def passed(expression, frames):
    return list(Filter(expression).apply(Frames.pack(frames)).unpack())


@pytest.mark.parametrize("vlans", [(), (7,), (7, 8)])
def test_a_filter_and_its_negation_skip_vlan_tags_on_each_link_type(vlans):
    frames = [datagram(port, link=link, vlans=vlans) for link in (ETHERNET, SLL, SLL2) for port in (53, 22)]
    assert passed("port 53", frames) == passed("not port 22", frames) == frames[::2]


def test_a_filter_that_names_a_vlan_sees_the_tags():
    frames = [datagram(53, vlans=vlans) for vlans in [(), (7,), (8,)]]
    assert passed("vlan 7 and udp", frames) == frames[1:2]


def test_raw_ip_is_filtered():
    frames = [each._replace(data=each.data[14:], link_type=101) for each in map(datagram, (53, 22))]
    assert passed("port 53", frames) == frames[:1]


def test_lengths_are_those_on_the_wire():
    frames = truncated([datagram(53, 1000), datagram(53, 100)], 60)
    assert passed("greater 500", frames) == frames[:1]


@pytest.mark.parametrize(
    ("expression", "link", "cause"),
    [("tcp prt 80", ETHERNET, "syntax error"), ("a\0", ETHERNET, "null"), ("tcp", 999, "on link type 999")],
)
def test_a_filter_that_cannot_be_compiled_says_why(expression, link, cause):
    with pytest.raises(InputError, match=cause):
        passed(expression, [datagram(53)._replace(link_type=link)])
