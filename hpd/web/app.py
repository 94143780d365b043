"""The Flask application: one gate before every route, and one way to refuse."""

from urllib.parse import urlsplit

import structlog
from flask import Flask, Response, abort, g, jsonify, request
from werkzeug.exceptions import HTTPException

from hpd.config.web import is_loopback
from hpd.connectors.telemetry.posts import ForbiddenError
from hpd.core.errors import InputError
from hpd.store.database import DatabaseError
from hpd.web.access import Caller, Tokens
from hpd.web.api import api
from hpd.web.metrics import metrics
from hpd.web.pages import error_page, pages
from hpd.web.reductions import reductions
from hpd.web.service import Service, service

log = structlog.get_logger()

_OPEN_TO_HOUSES = "api.house_plan", "api.readings"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def create_app(given: Service) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.extensions["hpd"] = given
    tokens = Tokens(given.config) if given.config.web.has_tokens else None

    @app.before_request
    def admit() -> None:
        if request.endpoint != "healthz":
            g.caller = _bearer(tokens) if tokens else _local_visitor()

    app.add_url_rule("/healthz", view_func=healthz)
    app.add_url_rule("/metrics", view_func=metrics)
    app.register_blueprint(api)
    app.register_blueprint(reductions)
    app.register_blueprint(pages)
    app.register_error_handler(Exception, _refuse)
    app.after_request(_with_headers)
    return app


def healthz() -> tuple[Response, int]:
    healthy = service().healthy()
    return jsonify(status="ok" if healthy else "unhealthy"), 200 if healthy else 503


def _bearer(tokens: Tokens) -> Caller:
    given = request.authorization
    caller = tokens.caller(given.token or given.password or "") if given else None
    if caller is None:
        abort(401, "Give a token: as a Bearer token, or as the password with any user name.")
    if caller.role == "house" and request.endpoint not in _OPEN_TO_HOUSES:
        abort(403, "A house's token only reads its own plan and posts its own readings.")
    return caller


def _local_visitor() -> Caller:
    """Another site can point its own name at 127.0.0.1, but then that name is in the request."""
    try:
        host = urlsplit(f"//{request.headers.get('Host', '')}").hostname
    except ValueError:
        host = None
    if not is_loopback(host or ""):
        abort(403, "Without tokens, hpd answers only to localhost and 127.0.0.1.")
    return Caller("viewer")


def _refuse(error: Exception) -> Response:
    status, message = _explain(error)
    is_page = request.blueprint == "pages" and status not in (401, 403)
    response = error_page(message) if is_page else jsonify(error=message)
    response.status_code = status
    if status == 401:
        response.headers["WWW-Authenticate"] = 'Basic realm="hpd", charset="UTF-8"'
    if allowed := getattr(error, "valid_methods", None):
        response.headers["Allow"] = ", ".join(allowed)
    return response


def _explain(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException():
            return error.code or 500, error.description or error.name
        case InputError():
            return 400, str(error)
        case ForbiddenError():
            return 403, str(error)
        case DatabaseError():
            log.error(str(error), path=request.path)
            return 503, "The database cannot be read. The log says why."
    log.error("A request failed.", path=request.path, exc_info=error)
    return 500, "hpd failed to answer. The log says why."


def _with_headers(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response
