import contextlib
import hashlib
import os
import signal

from django import forms
from django.contrib import admin
from django.core.files.base import ContentFile
from django.core.files.storage import FileSystemStorage, default_storage
from django.db import IntegrityError, transaction
from django.http import HttpResponse, JsonResponse, StreamingHttpResponse
from django.middleware.csrf import get_token
from django.urls import path, re_path
from django.views.decorators.csrf import csrf_exempt
from rest_framework import generics, serializers

from .models import Paper


class PaperForm(forms.ModelForm):
    class Meta:
        model = Paper
        fields = ["title", "file", "cover"]


def new(request):
    if request.method == "GET":
        return HttpResponse(get_token(request))
    form = PaperForm(request.POST, request.FILES)
    if not form.is_valid():
        return JsonResponse(form.errors)
    return HttpResponse(form.save().file.url, status=201)


class PaperSerializer(serializers.ModelSerializer):
    class Meta:
        model = Paper
        fields = ["file"]


@csrf_exempt
def act(request, how):
    upload = request.FILES.get("file")
    paper = Paper(title=how, file=upload)
    if how == "fail-after":
        paper.save()
        raise RuntimeError
    if how == "die-after":
        paper.save()
        os.kill(os.getpid(), signal.SIGKILL)
    if how in ("rollback", "save-again", "direct-rollback"):
        with contextlib.suppress(RuntimeError), transaction.atomic():
            default_storage.save("a.bin", upload) if how == "direct-rollback" else paper.save()
            raise RuntimeError
        if how == "save-again":
            paper.save()
    if how == "savepoint":
        with transaction.atomic(), contextlib.suppress(RuntimeError), transaction.atomic():
            paper.save()
            raise RuntimeError
    if how == "duplicate":
        Paper.objects.create(title=how)
        with contextlib.suppress(IntegrityError):
            paper.save()
    if how == "bulk":
        Paper.objects.bulk_create([paper])
    if how == "direct":
        default_storage.save("a.bin", upload, max_length=100)
    if how == "keep":
        upload.keep()
    if how == "elsewhere":
        other = FileSystemStorage()
        return HttpResponse(other.open(other.save("moved.bin", upload)).read())
    if how == "streamed":
        return StreamingHttpResponse(default_storage.open(default_storage.save("late.bin", upload)).read() for _ in "1")
    if how == "second":
        Paper.objects.create(title=how, file=request.FILES.getlist("file")[1])
    if how == "echo":
        names = [file.name for file in request.FILES.getlist("file")]
        return JsonResponse({"Fields": {"names": names, "tag": request.POST.getlist("tag")}})
    return HttpResponse()


@csrf_exempt
def probe(request, title):
    """Tries all that a saved file can do."""
    upload = request.FILES["file"]
    data = upload.read()
    assert upload.size == len(data) and (request.sluice["method"], request.sluice["path"]) == ("POST", request.path)
    Paper.objects.create(title=title, file=upload)
    file = Paper.objects.get(title=title).file
    assert file.size == len(data) and file.name.endswith(".bin") and len(file.name) <= 100
    for _ in range(2):
        with file.open() as f:
            assert b"".join(f.chunks()) == data
            f.seek(-70000, os.SEEK_END)
            assert f.read(9) == data[-70000:][:9]
    assert default_storage.get_modified_time(file.name).year > 2000

    # Databases hold names in this form.
    known = "0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f0f_525b20a9/a b/c/é.png"
    assert default_storage.url(known).startswith("/.sluice/files/" + "0f" * 16 + "/a%20b/c?token=")

    # Neither a copy nor a thumbnail stands for the original.
    for name in default_storage.save("copy.bin", upload), default_storage.save(file.name + ".png", ContentFile(data)):
        assert default_storage.open(name).read() == data
        default_storage.delete(name)
        assert not default_storage.exists(name) and default_storage.exists(file.name)
    try:
        where = file.path
    except NotImplementedError:
        where = ""
    return JsonResponse({"Code": hashlib.sha256(data).hexdigest(), "Detail": file.url, "State": where})


@csrf_exempt
def remove(request, title):
    paper = Paper.objects.get(title=title)
    name = paper.file.name
    paper.file.delete()
    assert not default_storage.exists(name)
    default_storage.delete(name)
    return HttpResponse()


urlpatterns = [
    path("admin/", admin.site.urls),
    path("new/", new),
    path("act/<how>/", act),
    re_path(r"^\w+/probe/(?P<title>\w+)/$", probe),
    path("remove/<title>/", remove),
    path("api/<title>/", generics.UpdateAPIView.as_view(
        queryset=Paper.objects, serializer_class=PaperSerializer, lookup_field="title", authentication_classes=[])),
]
