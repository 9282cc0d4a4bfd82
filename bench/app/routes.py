"""The addresses that the page calls. Each is behind the `Guard`."""

from typing import Any

from flask import Flask, Response, abort, request, send_from_directory
from pydantic import NonNegativeInt, TypeAdapter, ValidationError
from werkzeug.exceptions import HTTPException

from bench.app.examples import explorable
from bench.app.form import FormRequest, filled_form
from bench.app.jobs import Job, Jobs
from bench.app.orders import Order
from bench.app.uploads import Uploads
from bench.errors import InputError
from bench.limits import MAX_RUN_BYTES

_MAX_JSON_BYTES = 2**24
_SECONDS_TO_WAIT = 0.4
"""For a job to end, before its progress is given instead. A slider's answer then takes one request."""
_REPORT = "report.html"
_OWN_PAGE = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_OWN_REPORT = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)
_HEADERS = {
    "Content-Security-Policy": _OWN_PAGE,
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
Json = dict[str, Any]


def create_app(uploads: Uploads, jobs: Jobs) -> Flask:
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_JSON_BYTES
    _add_page(app)
    _add_uploads(app, uploads)
    _add_jobs(app, uploads, jobs)
    app.register_error_handler(InputError, lambda error: ({"error": str(error)}, 400))
    app.register_error_handler(ValidationError, lambda error: ({"error": error.errors()[0]["msg"]}, 400))
    app.register_error_handler(HTTPException, lambda error: ({"error": error.description}, error.code))
    return app


def _add_page(app: Flask) -> None:
    @app.after_request
    def protect(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/static/<name>.js")
    def script(name: str) -> Response:
        """Browsers refuse a module of another type, and Windows may have been told that .js is plain text."""
        return send_from_directory(str(app.static_folder), f"{name}.js", mimetype="text/javascript")

    @app.get("/scenarios")
    def scenarios() -> list[Json]:
        return explorable()

    @app.post("/form")
    def form() -> Json:
        return filled_form(FormRequest.model_validate(request.get_json()))


def _add_uploads(app: Flask, uploads: Uploads) -> None:
    @app.post("/uploads")
    def announce() -> Json:
        sizes = TypeAdapter(dict[str, NonNegativeInt]).validate_python(request.get_json())
        return {"upload": uploads.announce(sizes)}

    @app.put("/uploads/<int:number>")
    def receive(number: int) -> Json:
        request.max_content_length = MAX_RUN_BYTES
        uploads.receive(number, request.args["name"], request.content_length, request.stream)
        return {}

    @app.delete("/uploads/<int:number>")
    def discard(number: int) -> Json:
        uploads.discard(number)
        return {}


def _add_jobs(app: Flask, uploads: Uploads, jobs: Jobs) -> None:
    def job_of(number: int) -> Job:
        return jobs.find(number) or abort(404, "the app no longer has this result; compute it again")

    @app.post("/jobs")
    def start() -> Json:
        order = Order.model_validate(request.get_json())
        return _news_of(jobs.start(order, None if order.upload is None else uploads.folder(order.upload)))

    @app.get("/jobs/<int:number>")
    def follow(number: int) -> Json:
        return _news_of(job_of(number))

    @app.delete("/jobs/<int:number>")
    def cancel(number: int) -> Json:
        jobs.cancel(job_of(number))
        return {}

    @app.get("/jobs/<int:number>/<path:name>")
    def download(number: int, name: str) -> Response:
        """Only a report is shown. Any other file is for saving."""
        response = send_from_directory(job_of(number).out, name, as_attachment=name != _REPORT)
        response.headers["Content-Security-Policy"] = _OWN_REPORT if name == _REPORT else "sandbox"
        return response


def _news_of(job: Job) -> Json:
    if not job.ended.wait(_SECONDS_TO_WAIT):
        return {"job": job.number, "state": "running", "share": job.share, "stage": job.stage}
    files = sorted(path.relative_to(job.out).as_posix() for path in job.out.rglob("*") if path.is_file())
    return {"job": job.number, "state": job.state, "answer": job.answer, "files": files}
