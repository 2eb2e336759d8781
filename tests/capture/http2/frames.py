"""Builds HTTP/2 for tests: single frames, and whole connections between two h2 state machines."""

import hpack
from h2.config import H2Configuration
from h2.connection import H2Connection
from hyperframe.frame import DataFrame, HeadersFrame, SettingsFrame

SETTINGS = SettingsFrame().serialize()
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + SETTINGS
PREFACES = (">", PREFACE), ("<", SETTINGS)


def request_headers(path, method="GET", **headers):
    pseudo_headers = {":method": method, ":scheme": "http", ":authority": "example.org", ":path": path}
    return [*pseudo_headers.items(), *header_list(headers)]


def response_headers(status=200, **headers):
    return [(":status", str(status)), *header_list(headers)]


def header_list(headers):
    return [(name.replace("_", "-"), str(value)) for name, value in headers.items()]


class HeadersEncoder(hpack.Encoder):
    """Builds one side's HEADERS frames, with its HPACK table."""

    def header_block(self, stream, headers, end=True, **options):
        flags = ["END_HEADERS", *["END_STREAM"] * end, *options.pop("flags", ())]
        return HeadersFrame(stream, self.encode(headers), flags=flags, **options).serialize()


def body(stream, data, end=True):
    return DataFrame(stream, data, flags=["END_STREAM"] * end).serialize()


def generate(random, count=8):
    """Return steps for `tcp_frames`, and each path's expected method, status, ETag and both sizes."""
    client, server = (H2Connection(H2Configuration(client_side=side)) for side in (True, False))
    steps, truth, pending = [], {}, {}

    def send(sender):
        data = sender.data_to_send()
        (server if sender is client else client).receive_data(data)
        arrow = ">" if sender is client else "<"
        if steps and steps[-1][0] == arrow and random.random() < 0.5:
            steps[-1] = arrow, steps[-1][1] + data
        elif data:
            steps.append((arrow, data))
        return len(data)

    for each in (client, server):
        each.initiate_connection()
    for each in (client, server, client):
        send(each)

    def exchange(stream):
        method, status = random.choice(["GET", "GET", "POST"]), random.choice([200, 201, 404])
        row = truth[f"/{stream}"] = [method, status, f"e{stream}", 0, 0]
        headers = request_headers(f"/{stream}", method, user_agent=f"agent {stream % 3}")
        client.send_headers(
            stream, headers, end_stream=method == "GET", priority_weight=random.choice([None, 9])
        )
        row[3] += send(client)
        yield
        if method == "POST":
            client.send_data(stream, b"upload", end_stream=True)
            row[3] += send(client)
        for headers in [response_headers(103)] * (random.random() < 0.2) + [
            response_headers(status, etag=row[2])
        ]:
            server.send_headers(stream, headers)
            row[4] += send(server)
            yield
        for _ in range(random.randint(0, 3)):
            server.send_data(
                stream, random.randbytes(random.randint(1, 200)), pad_length=random.choice([None, 7])
            )
            row[4] += send(server)
            yield
        if random.random() < 0.3:
            server.send_headers(stream, [("etag", "trailer")], end_stream=True)
        else:
            server.end_stream(stream)
        row[4] += send(server)

    unopened = list(range(1, 2 * count, 2))
    while unopened or pending:
        if unopened and (not pending or random.random() < 0.3):
            stream = unopened.pop(0)
            pending[stream] = exchange(stream)
        else:
            stream = random.choice(list(pending))
        if next(pending[stream], "ended"):
            del pending[stream]
    return steps, {path: tuple(row) for path, row in truth.items()}
