"""The pages at `/` and `/docs`."""

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import RedirectResponse


def install(app: FastAPI) -> None:
    app.add_route("/", lambda _: RedirectResponse("docs"), include_in_schema=False)
    app.add_route(
        "/docs", lambda _: get_swagger_ui_html(openapi_url="openapi.json", title="Diakopt"), include_in_schema=False
    )
