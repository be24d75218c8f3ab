"""A Django project in one file, for gunicorn: django_app:application.

With UPLOAD_DIR set, files go through Django's default handlers and storage.
Without it, a handler counts and drops them. PAGE names the file that answers /page.
"""

import io
import os
import uuid

from django.conf import settings
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import UploadedFile
from django.core.files.uploadhandler import FileUploadHandler
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.urls import path

DIRECTORY = os.environ.get("UPLOAD_DIR", "")

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    DATA_UPLOAD_MAX_NUMBER_FILES=None,
    MEDIA_ROOT=DIRECTORY,
    ROOT_URLCONF=__name__,
    SECRET_KEY=uuid.uuid4().hex,
)


class Discard(FileUploadHandler):
    def receive_data_chunk(self, raw_data, start):
        return None

    def file_complete(self, file_size):
        return UploadedFile(io.BytesIO(), self.file_name, size=file_size)


def upload(request):
    if not DIRECTORY:
        request.upload_handlers = [Discard(request)]
    files = request.FILES.getlist("file")
    if DIRECTORY:
        for file in files:
            default_storage.save(uuid.uuid4().hex, file)
    return JsonResponse({"files": [{"size": file.size} for file in files]}, status=201)


def page(request: HttpRequest) -> HttpResponse:
    with open(os.environ["PAGE"], "rb") as file:
        content = file.read()
    return HttpResponse(content, headers={"Content-Length": len(content)})


urlpatterns = [path("upload", upload), path("page", page)]
application = get_wsgi_application()
