"""The storage in which saving an upload copies nothing."""

from __future__ import annotations

import io
import os
from datetime import datetime, timezone
from typing import IO

from django.conf import settings
from django.core.exceptions import SuspiciousFileOperation
from django.core.files.base import File
from django.core.files.storage import FileSystemStorage

from . import _gateway, _names
from ._upload import StoredFile, StoredUpload


class _GeneratedName(str):
    """Marks a name that came from generate_filename, as a FileField's does."""


class SluiceStorage(FileSystemStorage):
    """Leaves the gateway's uploads where they are. Any other file goes to MEDIA_ROOT, as in FileSystemStorage."""

    def generate_filename(self, filename: str) -> str:
        return _GeneratedName(super().generate_filename(filename))

    def save(self, name: str | None, content: File | IO[bytes], max_length: int | None = None) -> str:
        # A second save makes a copy, so that deleting one leaves the other.
        if isinstance(content, StoredUpload) and content.claim.available:
            stored = content.address.name(self.get_valid_name(os.path.basename(name or content.name)), max_length)
            content.claim.make(stored, for_field=isinstance(name, _GeneratedName) and max_length is not None)
            return stored
        return str(super().save(name, content, max_length))

    def _save(self, name: str, content: File) -> str:
        if _names.parse(name):
            raise SuspiciousFileOperation(f"The name {name!r} stands for a file of the gateway's.")
        return str(super()._save(name, content))

    def _open(self, name: str, mode: str = "rb") -> File:
        address = _names.parse(name)
        if address is None:
            return super()._open(name, mode)
        if set(mode) - set("rbt"):
            raise PermissionError(f"The gateway's files never change, so {name!r} cannot be opened with {mode!r}.")
        if "b" not in mode:
            return File(io.TextIOWrapper(_gateway.read(address)), name)
        file = StoredFile(_gateway.read(address), name)
        file.address, file.mode = address, mode
        return file

    def path(self, name: str) -> str:
        address = _names.parse(name)
        if address is None:
            return str(super().path(name))
        if path := _gateway.local_path(address):
            return path
        raise NotImplementedError(f"{name!r} is not a plain file below SLUICE_ROOT. Use open().")

    def delete(self, name: str) -> None:
        if address := _names.parse(name):
            _gateway.delete(address)
        else:
            super().delete(name)

    def exists(self, name: str) -> bool:
        address = _names.parse(name)
        if address is None:
            return bool(super().exists(name))
        try:
            _gateway.stat(address)
        except FileNotFoundError:
            return False
        return True

    def size(self, name: str) -> int:
        address = _names.parse(name)
        return _gateway.stat(address)[0] if address else int(super().size(name))

    def url(self, name: str | None) -> str:
        address = _names.parse(name)
        return _gateway.url(address) if address else str(super().url(name))

    def get_accessed_time(self, name: str) -> datetime:
        return _stored_at(name) or super().get_accessed_time(name)

    def get_created_time(self, name: str) -> datetime:
        return _stored_at(name) or super().get_created_time(name)

    def get_modified_time(self, name: str) -> datetime:
        return _stored_at(name) or super().get_modified_time(name)


def _stored_at(name: str) -> datetime | None:
    address = _names.parse(name)
    if address is None:
        return None
    return datetime.fromtimestamp(_gateway.stat(address)[1], timezone.utc if settings.USE_TZ else None)
