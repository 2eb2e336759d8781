from collections import Counter

from cachetap.capture.dispatch.extractor import Extractor
from tests.capture.running import dialogue, feed


def test_a_slow_probe_is_announced_with_its_mark():
    extractor = Extractor(Counter())
    head = b"GET /a HTTP/1.1\r\nHost: example.org\r\nCachetap-Probe: 1.2.3\r\n\r\n"
    feed(extractor.reassembler, dialogue((">", head), closed=False), Counter())
    (underway,) = extractor.recorder.take_underway(100.0)
    extractor.reassembler.finish()
    (transaction,) = extractor.take()[0]
    assert underway.request.cachetap_probe == transaction.request.cachetap_probe == "1.2.3"
