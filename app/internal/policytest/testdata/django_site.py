"""A Django site behind a gateway: it says who a visitor is, and takes uploads."""

import json
import sys
from wsgiref.simple_server import make_server

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect, JsonResponse
from django.urls import path

settings.configure(
    ROOT_URLCONF=__name__,
    SECRET_KEY="for a test",
    ALLOWED_HOSTS=["127.0.0.1"],
    MIDDLEWARE=["django.middleware.security.SecurityMiddleware", "django.middleware.csrf.CsrfViewMiddleware"],
    SECURE_PROXY_SSL_HEADER=("HTTP_X_FORWARDED_PROTO", "https"),
    SECURE_SSL_REDIRECT=True,
)


def ask(request: HttpRequest) -> HttpResponse:
    if request.COOKIES.get("session") != "good":
        return HttpResponse(status=401)
    if request.headers["Origin"] != f"{request.scheme}://{request.headers['X-Forwarded-Host']}":
        return HttpResponse(status=403)
    return JsonResponse({"owner": 42})


def uploads(request: HttpRequest) -> HttpResponse:
    manifest = json.loads(request.POST["sluice_manifest"])
    return HttpResponseRedirect(request.build_absolute_uri(f"/users/{manifest['owner']}"))


urlpatterns = [path("ask", ask), path("uploads", uploads)]
make_server("127.0.0.1", int(sys.argv[1]), get_wsgi_application()).serve_forever()
