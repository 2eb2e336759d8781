"""A capture of a reverse proxy whose origin fails from second 120, written packet by packet.

Each second has three hits under /static/ and one miss under /product/. The origin takes 100 ms.
"""

from dpkt.tcp import TH_ACK, TH_RST, TH_SYN

from tests.packets import Connection, merge, pcap, request, response

START, FAULT = 1_700_000_040, 120  # the start is that of a minute
CACHE, ORIGIN = "10.0.0.2", "10.0.1.1"
PAGE = b"x" * 1000


def capture(path, fault, seconds=180, until=None, begins=FAULT):
    """`fault` is "503", "refused", "stale", "hangs" (users wait on), "abandoned" (they leave after 5 s),
    "cache down", "dead site" (one more request, to a site that never answers), or "cache" and a status that
    it gives with no fetch.
    """
    connections = []

    def connect(client, server, time):
        connections.append(Connection(client, server, client_port=20_000 + len(connections)))
        return connections[-1].open(time)

    def refuse(client, server, time):
        connections.append(Connection(client, server, client_port=20_000 + len(connections)))
        connections[-1].client.segment(time, -1, flags=TH_SYN)
        connections[-1].server.segment(time + 0.001, -1, flags=TH_RST | TH_ACK)

    for second in range(seconds):
        time, target = START + second, f"/product/{second}"
        mode = fault if begins <= second < (until or seconds) else ""
        if mode == "cache down":
            refuse("10.1.0.9", CACHE, time)
            continue
        if mode == "dead site":
            user, mode = connect("10.1.0.8", CACHE, time + 0.3), ""
            user.client.send(time + 0.3, request("/", host="shpo.example"))
            user.server.send(time + 0.3001, response(503, PAGE))
        for number in range(3):
            user = connect(f"10.1.0.{number}", CACHE, time + 0.5 + number / 10)
            user.client.send(time + 0.5 + number / 10, request("/static/a.css", host="shop.example"))
            user.server.send(time + 0.501 + number / 10, response(body=PAGE, age="1"))
        user = connect("10.1.0.9", CACHE, time)
        user.client.send(time, request(target, host="shop.example"))
        if mode in ("refused", "stale"):
            refuse(CACHE, ORIGIN, time + 0.001)
            user.server.send(time + 0.003, response(502 if mode == "refused" else 200, PAGE))
            continue
        if mode.startswith("cache"):
            user.server.send(time + 0.001, response(int(mode[-3:]), PAGE))
            continue
        fetch = connect(CACHE, ORIGIN, time + 0.001)
        fetch.client.send(time + 0.001, request(target, host="shop.example"))
        if mode == "abandoned":
            user.client.fin(time + 5)
            user.server.fin(time + 5)
        elif mode != "hangs":
            status, wait = (503, 0.002) if mode else (200, 0.1)
            fetch.server.send(time + 0.001 + wait, response(status, PAGE))
            user.server.send(time + 0.002 + wait, response(status, PAGE))
    frames = merge(*(each.frames for each in connections))
    path.write_bytes(pcap([each for each in frames if each[0] < (START + seconds) * 10**9]))
    return path
