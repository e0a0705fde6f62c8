"""Reading bodies as they arrive. Starlette's form reader has no limit on the size of files."""

import asyncio

from fastapi import HTTPException, Request
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect

from wardbeat.engine import WardbeatError

from .quota import QuotaWriter
from .upload import Options

MOST_BESIDE_FILES_BYTES = 1_000_000

_TIMEOUT_S = 60


async def read_form(request: Request, writer: QuotaWriter) -> Options:
    """Pass the files to the writer, and give the other fields."""
    kind, parameters = parse_options_header(request.headers.get("content-type"))
    if kind != b"multipart/form-data" or not parameters.get(b"boundary"):
        raise HTTPException(415, "Send multipart/form-data, with each file in a field `files`.")
    chunks = request.stream()
    try:
        form = _Form(parameters[b"boundary"], writer)
        while not form.is_whole:
            chunk = await asyncio.wait_for(anext(chunks), _TIMEOUT_S)
            await asyncio.to_thread(form.feed, chunk)
        texts = ((name, _decoded(value).strip()) for name, value in form.fields.items())
        return Options.model_validate({name: text for name, text in texts if text})
    except (StopAsyncIteration, ClientDisconnect, TimeoutError, FormParserError):
        raise WardbeatError("The upload is cut short or malformed. Send it again.") from None
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


async def read_answer(request: Request) -> Options:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BESIDE_FILES_BYTES:
            raise HTTPException(413, "The body is too long. Send only the options, as JSON.")
    try:
        return Options.model_validate_json(body)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


class _Form:
    def __init__(self, boundary: bytes, writer: QuotaWriter) -> None:
        self.is_whole = False
        self.fields: dict[str, bytearray] = {}
        self._writer = writer
        self._field: bytearray | None = None
        self._headers = bytearray()
        self._beside_files = 0
        self._parser = MultipartParser(
            boundary,
            {
                "on_part_begin": self._headers.clear,
                "on_header_value": lambda data, start, end: self._headers.extend(data[start:end]),
                "on_header_end": lambda: self._headers.extend(b"\n"),
                "on_headers_finished": self._begin_part,
                "on_part_data": self._continue_part,
                "on_end": self._end,
            },
        )

    def feed(self, chunk: bytes) -> None:
        self._beside_files += len(chunk)
        self._parser.write(chunk)
        if self._beside_files > MOST_BESIDE_FILES_BYTES:
            raise WardbeatError("The form's text is too long. Send the recording as a file.")

    def _begin_part(self) -> None:
        headers = map(parse_options_header, bytes(self._headers).splitlines())
        names = next((names for kind, names in headers if kind == b"form-data"), {})
        if filename := names.get(b"filename"):
            self._field = None
            self._writer.begin(_decoded(filename))
        else:
            self._field = self.fields[_decoded(names.get(b"name", b""))] = bytearray()

    def _continue_part(self, data: bytes, start: int, end: int) -> None:
        if self._field is None:
            self._beside_files -= end - start
            self._writer.write(data[start:end])
        else:
            self._field += data[start:end]

    def _end(self) -> None:
        self.is_whole = True


def _decoded(text: bytes | bytearray) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        raise WardbeatError("A field or a file's name is not UTF-8. Send it as UTF-8.") from None
