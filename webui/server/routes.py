"""The routes. All are read-only."""

from flask import Flask, Response, request

from ...analysis.report.metric_keys import for_json
from ...components.support.output import json_lines
from ...events import InputError
from ..pages.rendering import policy
from ..pages.status import DEFAULT_SPAN, SPANS, StatusPage, View
from ..ranges import BadRange, RangeReports
from ..snapshot import SnapshotStore
from .access_control import Access
from .alarms_api import PATH, alarm_states
from .prometheus import CONTENT_TYPE, Exposition

POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def make_app(snapshots: SnapshotStore, access: Access) -> Flask:
    app = Flask(__name__, static_folder=None)
    exposition = Exposition()
    ranges = RangeReports(snapshots)
    status_page = StatusPage(snapshots, ranges)

    def is_authorised() -> bool:
        offered = request.authorization
        return access.accepts_token(None if offered is None else offered.token or offered.password)

    @app.before_request
    def guard() -> Response | None:
        if not access.accepts_host(request.headers.get("Host")):
            return _text("This server does not accept that host name. Add it with --host-name.", 421)
        if request.endpoint != "healthz" and not is_authorised():
            response = _text("Give the token as a bearer token, or as the password of any user.", 401)
            response.headers["WWW-Authenticate"] = 'Basic realm="cachetap"'
            return response
        return None

    @app.after_request
    def add_headers(response: Response) -> Response:
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.errorhandler(InputError)
    def plug_in_failed(error: InputError) -> Response:
        return _text(str(error), 500)

    @app.errorhandler(BadRange)
    def bad_range(error: BadRange) -> Response:
        return _text(f"{error}.", 400)

    @app.get("/")
    def status() -> Response:
        span = request.args.get("span", DEFAULT_SPAN)
        if span not in SPANS:
            return _text(f"There is no such span. Choose from: {', '.join(SPANS)}.", 400)
        headers = {"Content-Security-Policy": policy(is_live=True)}
        since, until = _time_range()
        try:
            page, code = status_page.render(View(span, since, until)), 200
        except BadRange as error:
            page, code = status_page.render(View(span, since, until, str(error))), 400
        return Response(page, code, mimetype="text/html", headers=headers)

    @app.get("/api/report")
    def report() -> Response:
        since, until = _time_range()
        found = ranges.get(since, until) if since or until else snapshots.snapshot()
        return _json(for_json(found.results))

    @app.get(PATH)
    def alarms() -> Response:
        return _json(alarm_states(snapshots))

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(exposition.render(snapshots.snapshot()), content_type=CONTENT_TYPE)

    @app.get("/healthz")
    def healthz() -> Response:
        problems = snapshots.problems()
        details = {"troubles": problems} if is_authorised() else {}
        return _json({"status": "failing" if problems else "ok", **details}, 503 if problems else 200)

    return app


def _time_range() -> tuple[str, str]:
    return request.args.get("since", "").rstrip(), request.args.get("until", "").rstrip()


def _text(text: str, status: int) -> Response:
    return Response(f"{text}\n", status, mimetype="text/plain")


def _json(record: dict[str, object], status: int = 200) -> Response:
    return Response(json_lines([record]), status, mimetype="application/json")
