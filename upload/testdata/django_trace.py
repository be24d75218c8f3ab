"""Parses bodies with Django and scripted handlers, and prints what happened.

Reads a JSON list of cases on standard input; django_test.go writes them and has
the twin of Scripted.
"""
import base64
import io
import json
import sys

from django.conf import settings

settings.configure(DATA_UPLOAD_MAX_NUMBER_FILES=1000)

from django.core.files import uploadhandler
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.handlers.wsgi import WSGIRequest
from django.http import QueryDict
from django.utils.datastructures import MultiValueDict

ERRORS = {
    "skip": uploadhandler.SkipFile,
    "stop": uploadhandler.StopUpload,
    "drop": lambda: uploadhandler.StopUpload(connection_reset=True),
    "claim": uploadhandler.StopFutureHandlers,
}


class Scripted(uploadhandler.FileUploadHandler):
    def __init__(self, script, calls):
        super().__init__()
        self.script, self.calls = script, calls
        self.chunk_size = script["Vote"] or None
        self.data = b""

    def log(self, *words):
        self.calls.append(" ".join([self.script["Name"], *map(str, words)]))

    def act(self, callback):
        action = (self.script["On"] or {}).get(f"{callback} {self.file_name}")
        if action:
            raise ERRORS[action]()

    def handle_raw_input(self, input_data, meta, length, boundary, encoding=None):
        self.log("raw", length, boundary.decode())
        if self.script["TakesOver"]:
            return QueryDict(f"length={len(input_data.read())}"), MultiValueDict()

    def new_file(self, *args):
        super().new_file(*args)
        self.data = b""
        charset = (self.charset or b"").decode()
        length = -1 if self.content_length is None else self.content_length
        self.log("new", self.field_name, self.file_name, self.content_type, length, charset)
        self.act("new")

    def receive_data_chunk(self, chunk, start):
        if start != len(self.data):
            self.log("wrong start")
        if start == 0:
            self.log("chunks")
        self.act("chunk")
        self.data += chunk
        if self.script["Keeps"]:
            return None
        return bytes(b for b in chunk for _ in "12") if self.script["Doubles"] else chunk

    def file_complete(self, size):
        self.log("end", size)
        if self.script["Keeps"]:
            return SimpleUploadedFile(self.file_name, self.data)

    def upload_complete(self):
        self.log("complete")

    def upload_interrupted(self):
        self.log("interrupted")


def trace(case):
    body, calls = base64.b64decode(case["Body"]), []
    request = WSGIRequest({
        "REQUEST_METHOD": "POST",
        "CONTENT_TYPE": case["ContentType"],
        "CONTENT_LENGTH": str(len(body)),
        "wsgi.input": io.BytesIO(body),
    })
    request.upload_handlers = [Scripted(script, calls) for script in case["Handlers"]]
    if case["Encoding"]:
        request.encoding = case["Encoding"]
    fields = dict(request.POST.lists())
    files = {
        field: [f"{f.name} {f.read().hex()}" for f in files]
        for field, files in request.FILES.lists()
    }
    return {"Calls": calls, "Fields": fields, "Files": files}


json.dump([trace(case) for case in json.load(sys.stdin)], sys.stdout)
