"""Reads and deletes the gateway's files: on its disk where that is possible, and otherwise over HTTP."""

from __future__ import annotations

import io
import os
from email.utils import parsedate_to_datetime
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import BinaryIO, Literal
from urllib.parse import urlsplit

from django.conf import settings

from . import _signature
from ._names import Address

_TIMEOUT = 60


class GatewayError(OSError):
    """The gateway could not be reached, or did not do what it was asked."""


def _base() -> str:
    return str(getattr(settings, "SLUICE_URL", "http://127.0.0.1:8080/.sluice/files/")).rstrip("/") + "/"


def url(address: Address) -> str:
    """Return where a browser gets the file."""
    base = str(getattr(settings, "SLUICE_MEDIA_URL", urlsplit(_base()).path)).rstrip("/")
    url_secret = getattr(settings, "SLUICE_URL_SECRET", None)
    query = "?token=" + _signature.download_token(address.id, url_secret) if url_secret else ""
    return f"{base}/{address.url_path}{query}"


def local_path(address: Address) -> str | None:
    """Return the file's path, if this machine has the file itself."""
    root = getattr(settings, "SLUICE_ROOT", None)
    if not root or not address.plain:
        return None
    path = os.path.join(os.path.abspath(root), "files", address.key)
    return path if os.path.isfile(path) else None


def stat(address: Address) -> tuple[int, float]:
    """Return the file's size, and the time at which it was stored."""
    if path := local_path(address):
        info = os.stat(path)
        return info.st_size, info.st_mtime
    with _ask("HEAD", address) as answer:
        size, stored = answer.getheader("Content-Length", ""), answer.getheader("Last-Modified", "")
    return int(size), parsedate_to_datetime(stored).timestamp()


def read(address: Address) -> BinaryIO:
    """Open the file."""
    if path := local_path(address):
        return open(path, "rb")
    return io.BufferedReader(_Download(address, stat(address)[0]))


def delete(address: Address) -> None:
    """Have the gateway delete the file, so that its catalog and quotas know. A missing file is no error."""
    try:
        _ask("DELETE", address).close()
    except FileNotFoundError:
        pass


def _ask(method: str, address: Address, start: int = 0) -> HTTPResponse:
    """Return a successful answer, which the caller closes."""
    kind: Literal["download", "delete"] = "delete" if method == "DELETE" else "download"
    for secret in _signature.secrets():  # the gateway may not have the first one yet
        headers = {_signature.HEADER: _signature.sign(kind, address.id, secret), "Connection": "close"}
        if start:
            headers["Range"] = f"bytes={start}-"
        answer = _send(method, address, headers)
        # Each answer of the gateway's has a request id. Another server's 404 says nothing of the file.
        ours = "X-Request-Id" in answer.headers and answer.headers.get_content_type() == "application/problem+json"
        if answer.status == (204 if method == "DELETE" else 206 if start else 200):
            return answer
        with answer:
            detail = answer.read(500).decode(errors="replace") if ours else "Check SLUICE_URL."
        if ours and answer.status == 404:
            raise FileNotFoundError(f"The gateway has no file {address.id}.")
        if answer.status != 403:
            break
    raise GatewayError(f"{_base()} answered {method} of the file {address.id} with {answer.status}. {detail}")


def _send(method: str, address: Address, headers: dict[str, str]) -> HTTPResponse:
    base = urlsplit(_base())
    kind: type[HTTPConnection] = HTTPSConnection if base.scheme == "https" else HTTPConnection
    connection = kind(base.netloc, timeout=_TIMEOUT)
    try:
        connection.request(method, f"{base.path}{address.url_path}?redirect=false", headers=headers)
        return connection.getresponse()
    except (OSError, HTTPException) as error:
        connection.close()
        raise GatewayError(f"The gateway at {_base()} (SLUICE_URL) did not answer: {error}") from error


class _Download(io.RawIOBase):
    """A file that is streamed from the gateway. A read after a seek asks for a range."""

    def __init__(self, address: Address, size: int) -> None:
        self._address, self._size, self._position = address, size, 0
        self._answer: HTTPResponse | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        if position < 0:
            raise OSError("The position is before the start of the file.")
        if position != self._position:
            self._hang_up()
        self._position = position
        return position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        if self._position >= self._size or not len(buffer):
            return 0
        if self._answer is None:
            self._answer = _ask("GET", self._address, self._position)
        count = self._answer.readinto(buffer)
        if not count:
            self._hang_up()
            raise GatewayError(f"The file {self._address.id} broke off after {self._position} of {self._size} bytes.")
        self._position += count
        return count

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _hang_up(self) -> None:
        if self._answer is not None:
            self._answer.close()
        self._answer = None
