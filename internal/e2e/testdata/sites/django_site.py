"""An ordinary Django site. The script's tag is on its pages if the query has "script"."""
import hashlib
import json
import os

from django.conf import settings
from django.core.wsgi import get_wsgi_application

TAG = '{% if "script" in request.GET %}<script src="/.sluice/upload.js" defer></script>{% endif %}'
FORM = TAG + """<form method="post" enctype="multipart/form-data">{% csrf_token %}{{ form }}<button id="send">Send</button></form>"""
settings.configure(
    SECRET_KEY="test", ALLOWED_HOSTS=["127.0.0.1"], ROOT_URLCONF=__name__, MEDIA_ROOT=os.path.abspath("media"), STATIC_URL="/static/",
    SECURE_SSL_REDIRECT="HTTPS_ONLY" in os.environ, CSRF_COOKIE_SECURE=True, SESSION_COOKIE_SECURE=True, LOGIN_URL="/admin/login/",
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db"}}, DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    INSTALLED_APPS=[__name__] + [f"django.contrib.{name}" for name in ("admin", "auth", "contenttypes", "sessions", "messages")],
    MIDDLEWARE=[
        "django.middleware.security.SecurityMiddleware", "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware", "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "OPTIONS": {
        "context_processors": [
            "django.template.context_processors.request", "django.contrib.auth.context_processors.auth",
            "django.contrib.messages.context_processors.messages",
        ],
        "loaders": [("django.template.loaders.locmem.Loader", {
            "form.html": FORM,
            "admin/base_site.html": '{% extends "admin/base_site.html" %}{% block extrahead %}' + TAG + "{% endblock %}",
        }), "django.template.loaders.app_directories.Loader"],
    }}],
)
application = get_wsgi_application()

from django import forms
from django.apps import apps
from django.contrib import admin
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.db import connection, models
from django.http import HttpResponse
from django.shortcuts import render
from django.urls import path
from django.views.decorators.csrf import csrf_exempt


class Document(models.Model):
    title = models.SlugField()
    file = models.FileField()


@csrf_exempt
def echo(request):
    parts = [{"field": name, "sum": hashlib.sha256(value.encode()).hexdigest()} for name, values in request.POST.lists() for value in values]
    parts += [
        {"field": name, "name": file.name, "sum": hashlib.sha256(file.read()).hexdigest()}
        for name, files in request.FILES.lists() for file in files
    ]
    return HttpResponse(json.dumps(parts), content_type="text/plain")


@login_required
def new_document(request):
    form = forms.modelform_factory(Document, fields="__all__")(request.POST or None, request.FILES or None)
    if form.is_valid():
        return HttpResponse(f'<p id="saved">{form.save().file.name}</p>')
    return render(request, "form.html", {"form": form})


admin.site.register(Document)
urlpatterns = [path("admin/", admin.site.urls), path("new", new_document), path("echo", echo)]

with connection.schema_editor() as editor:
    for model in apps.get_models():
        editor.create_model(model)
User.objects.create_superuser("ann", password="secret")
connection.close()
