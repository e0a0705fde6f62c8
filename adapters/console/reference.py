"""The OpenAPI description of every route under /api, which the API page shows."""

from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI, Request
from fastapi.openapi.utils import get_openapi

from wardbeat.engine import Desk

router = APIRouter(include_in_schema=False)

_INTRODUCTION = (
    "Send a token from `wardbeat users token` or from signing in, as `Authorization: Bearer`. "
    "Each route needs a role and its ward; one with no ward in its path is for users of every "
    "ward, unless it lists the caller's own. A refusal's `detail` says what failed and what to do. "
    "In a path, `-` stands for no ward, and a slash in a name is written `%2F`."
)


@router.get("/api/openapi.json", dependencies=[Desk.needs("viewer", any_ward=True)])
def openapi(request: Request) -> dict[str, Any]:
    app: FastAPI = request.app
    if app.openapi_schema:
        return app.openapi_schema
    document = get_openapi(
        title="wardbeat", version=version("wardbeat"), description=_INTRODUCTION, routes=app.routes
    )
    paths = document["paths"]
    document["paths"] = {path: paths[path] for path in paths if path.startswith("/api/")}
    # FastAPI lists the faults of a bad request; this server joins them into one sentence.
    schemas = document["components"]["schemas"]
    schemas["HTTPValidationError"]["properties"]["detail"] = {"type": "string"}
    del schemas["ValidationError"]
    app.openapi_schema = document
    return document
