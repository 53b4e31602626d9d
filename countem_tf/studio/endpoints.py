"""Turns requests into calls of plain functions, and their results and refusals into answers."""

import inspect
import json
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from countem_tf.api.workspace.editing import DamagedError
from countem_tf.api.workspace.folder import ConflictError
from countem_tf.errors import InputError
from countem_tf.studio.session import NotReadyError, Session

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Handler = Callable[[Session, Request], Awaitable[Any]]
_MAX_JSON_BYTES = 20_000_000
#: `web/server.js` has the same numbers.
_NOT_READY, _REFUSED = 202, 400
_STATUSES = {ConflictError: 409, DamagedError: 422}


class Endpoints:
    def __init__(self) -> None:
        self._handlers: list[tuple[str, str, _Handler]] = []

    def add(self, method: str, path: str) -> Callable[[_Function], _Function]:
        """The function runs in a thread, on the values of the path, the query and the JSON body."""

        def added(function: _Function) -> _Function:
            self.add_stream(method, path)(partial(_call, function))
            return function

        return added

    def add_stream(self, method: str, path: str) -> Callable[[_Function], _Function]:
        """The coroutine takes the request itself."""

        def added(handler: _Function) -> _Function:
            self._handlers.append((method, path, handler))
            return handler

        return added

    def routes(self, session: Session) -> list[Route]:
        return [
            Route(f"/api{path}", partial(_answer, handler, session), methods=[method])
            for method, path, handler in self._handlers
        ]


def download(content: bytes, name: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, 200, {"Content-Disposition": disposition}, "application/octet-stream")


async def _answer(handler: _Handler, session: Session, request: Request) -> Response:
    try:
        result = await handler(session, request)
    except NotReadyError:
        return JSONResponse({}, _NOT_READY)
    except InputError as error:
        status = _STATUSES.get(type(error), _REFUSED)
        return JSONResponse({"fault": session.workspace.shown(error)}, status)
    except ClientDisconnect:
        return Response(status_code=_REFUSED)
    return result if isinstance(result, Response) else JSONResponse(result)


async def _call(function: Callable[..., Any], session: Session, request: Request) -> Any:
    body = bytearray()
    async for block in request.stream():
        body += block
        if len(body) > _MAX_JSON_BYTES:
            raise InputError("this change is too large to save. Change fewer notes at a time.")
    signature = inspect.signature(function)
    try:
        values = {**json.loads(body or b"{}"), **request.query_params, **request.path_params}
        signature.bind(session, **values)
        if not all(isinstance(x, signature.parameters[n].annotation) for n, x in values.items()):
            raise TypeError
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError("the request was not understood. Reload the page.") from error
    return await run_in_threadpool(partial(function, session, **values))
