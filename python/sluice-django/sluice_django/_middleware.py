"""Turns a forwarded request back into the form that the client sent, and tells the gateway which files stay."""

from __future__ import annotations

import json
import logging
from typing import Callable
from urllib.parse import unquote_to_bytes

from django.conf import settings
from django.core.exceptions import PermissionDenied, RequestDataTooBig, SuspiciousOperation
from django.http import HttpRequest, HttpResponse, QueryDict
from django.utils.datastructures import MultiValueDict
from django.utils.deprecation import MiddlewareMixin

from . import _signature
from ._upload import StoredUpload

logger = logging.getLogger("sluice")

_MANIFEST_FIELD = b"sluice_manifest="
# With this much room for the manifest, a form can have some thousands of files.
_LARGEST_MANIFEST = 4 << 20


class SluiceMiddleware(MiddlewareMixin):
    """Fills request.POST and request.FILES from what the gateway forwards. It must be first in MIDDLEWARE.

    request.sluice is then the manifest, as a dict. For any other request it is None.
    """

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        super().__init__(get_response)
        _signature.secrets()  # a missing secret shows at the start

    def process_request(self, request: HttpRequest) -> None:
        request.sluice = None
        signature = request.META.get("HTTP_SLUICE_SIGNATURE")
        # A webhook is signed too, but it is JSON.
        if signature is None or request.content_type != "application/x-www-form-urlencoded":
            return
        body = _read(request)
        if not _signature.verify("forward", signature, body):
            logger.warning("A request for %r has a bad signature. Check SLUICE_SECRET and the clocks.", request.path)
            raise PermissionDenied
        if request.META.get("HTTP_SLUICE_KEEP_FILES") != "named":
            logger.warning("The route of %r needs forward.keep_files: named, to keep the right files.", request.path)

        first, _, fields = body.partition(b"&")
        manifest = json.loads(unquote_to_bytes(first.removeprefix(_MANIFEST_FIELD).replace(b"+", b" ")))
        _check_limits(fields, len(manifest["files"]))
        uploads = [StoredUpload(description) for description in manifest["files"] if description["key"]]
        files = MultiValueDict()
        for upload in uploads:
            files.appendlist(upload.description["field"], upload)

        # This is the state in which Django leaves a multipart request that it has parsed.
        request._post, request._files = QueryDict(fields, encoding="utf-8"), files
        request.content_type = request.META["CONTENT_TYPE"] = "multipart/form-data"
        request.sluice, request._sluice_uploads = manifest, uploads

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        uploads: list[StoredUpload] | None = getattr(request, "_sluice_uploads", None)
        if uploads is not None:
            kept = [upload.address.id for upload in uploads if upload.claim.settle()]
            response["Sluice-Keep"] = "all" if len(kept) == len(uploads) else ",".join(kept) or "none"
        return response


def _read(request: HttpRequest) -> bytes:
    """Return the body. Django's own limit is for the fields as they were sent, and encoding can triple them."""
    limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if limit is not None and int(request.META.get("CONTENT_LENGTH") or 0) > 3 * limit + _LARGEST_MANIFEST:
        raise RequestDataTooBig("Request body exceeded settings.DATA_UPLOAD_MAX_MEMORY_SIZE.")
    return bytes(request.read())


def _check_limits(fields: bytes, file_count: int) -> None:
    size_limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if size_limit is not None and len(fields) - 2 * fields.count(b"%") > size_limit:
        raise RequestDataTooBig("Request body exceeded settings.DATA_UPLOAD_MAX_MEMORY_SIZE.")
    file_limit = getattr(settings, "DATA_UPLOAD_MAX_NUMBER_FILES", None)
    if file_limit is not None and file_count > file_limit:
        raise SuspiciousOperation("The number of files exceeded settings.DATA_UPLOAD_MAX_NUMBER_FILES.")
