from collections import Counter

from cachetap.capture.dispatch.extractor import Extractor
from tests.capture.running import feed, tcp_frames


def test_a_slow_probe_is_announced_with_its_signature():
    extractor = Extractor(Counter())
    header_block = b"GET /a HTTP/1.1\r\nHost: example.org\r\nCachetap-Probe: 1.2.3\r\n\r\n"
    feed(extractor.reassembler, tcp_frames((">", header_block), closed=False), Counter())
    (in_flight,) = extractor.recorder.take_in_flight(100.0)
    extractor.reassembler.finish()
    (transaction,) = extractor.take()[0]
    assert in_flight.request.cachetap_probe == transaction.request.cachetap_probe == "1.2.3"
