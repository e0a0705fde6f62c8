"""What the routes share."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, TypeAlias

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict

MOST_BODY_BYTES = 65536

Limit: TypeAlias = Annotated[int, Query(ge=1, le=1000, description="The most rows to list.")]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class _SmallBodyRoute(APIRoute):
    """FastAPI reads a body whole before it checks the token."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer = super().get_route_handler()

        async def answer_if_small(request: Request) -> Response:
            if "transfer-encoding" in request.headers:
                raise HTTPException(411, "Send a Content-Length.")
            if int(request.headers.get("content-length", 0)) > MOST_BODY_BYTES:
                raise HTTPException(413, f"The body is over {MOST_BODY_BYTES} bytes.")
            return await answer(request)

        return answer_if_small


def make_router(topic: str) -> APIRouter:
    return APIRouter(prefix="/api", tags=[topic], route_class=_SmallBodyRoute)
