"""Reads a JSON list of requests on standard input, and prints the files that Django finds in each."""
import base64
import io
import json
import sys

from django.conf import settings

settings.configure()

from django.core.handlers.wsgi import WSGIRequest
from django.http.multipartparser import MultiPartParserError


def files_in(content_type: str, body: bytes) -> list[str]:
    request = WSGIRequest({
        "REQUEST_METHOD": "POST", "CONTENT_TYPE": content_type, "CONTENT_LENGTH": len(body), "wsgi.input": io.BytesIO(body),
    })
    try:
        return [base64.b64encode(file.read()).decode() for _, files in request.FILES.lists() for file in files]
    except MultiPartParserError:
        return []


json.dump([files_in(case["ContentType"], base64.b64decode(case["Body"])) for case in json.load(sys.stdin)], sys.stdout)
