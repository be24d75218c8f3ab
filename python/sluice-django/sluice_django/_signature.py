"""Makes and checks the signatures that the gateway and the application exchange."""

from __future__ import annotations

import base64
import hmac
import json
import re
import time
from typing import Literal

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

HEADER = "Sluice-Signature"
_TOLERANCE = 300


def secrets() -> list[str]:
    """Return SLUICE_SECRET as a list. The first signs, and all verify."""
    given = getattr(settings, "SLUICE_SECRET", None)
    listed = list(given) if isinstance(given, (list, tuple)) else [given]
    if not listed or not all(isinstance(secret, str) and len(secret) >= 16 for secret in listed):
        raise ImproperlyConfigured("SLUICE_SECRET must be the route's forward.secret, of at least 16 characters.")
    return listed


def _mac(kind: str, seconds: str, body: bytes, secret: str) -> str:
    return hmac.digest(secret.encode(), f"{kind}.{seconds}.".encode() + body, "sha256").hex()


def verify(kind: Literal["forward", "webhook"], header: str, body: bytes) -> bool:
    """Tell whether header is the gateway's signature of body, made within five minutes of now."""
    elements = dict(element.partition("=")[::2] for element in header.split(","))
    seconds, mac = elements.get("t", ""), elements.get("v1", "")
    if not re.fullmatch("[0-9]{1,12}", seconds) or not mac.isascii() or abs(time.time() - int(seconds)) > _TOLERANCE:
        return False
    return any(hmac.compare_digest(mac, _mac(kind, seconds, body, secret)) for secret in secrets())


def sign(kind: Literal["download", "delete"], file_id: str, secret: str) -> str:
    """Return the header with which the application reads or deletes a file."""
    seconds = str(int(time.time()))
    return f"t={seconds},v1={_mac(kind, seconds, file_id.encode(), secret)}"


def download_token(file_id: str, url_secret: str) -> str:
    """Return the token of a signed URL. It lasts one to two hours, and is the same for an hour, for caches."""

    def encode(data: bytes) -> bytes:
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    claims = {"aud": "sluice:download", "file": file_id, "exp": (int(time.time()) // 3600 + 2) * 3600}
    text = encode(b'{"alg":"HS256"}') + b"." + encode(json.dumps(claims).encode())
    return (text + b"." + encode(hmac.digest(url_secret.encode(), text, "sha256"))).decode()
