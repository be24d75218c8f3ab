"""What request.FILES holds."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import suppress
from typing import IO, BinaryIO, Callable, TypedDict

from django.conf import settings
from django.core.files.base import File
from django.core.files.uploadedfile import UploadedFile

from . import _gateway
from ._claims import Claim
from ._names import Address

# ImageField reads an upload into memory unless it has a path. Up to this size that is cheaper than a copy.
_LARGEST_PICTURE_IN_MEMORY = 32 << 20


class Description(TypedDict, total=False):
    """A file in the gateway's manifest."""

    id: str
    field: str
    name: str
    size: int
    content_type: str
    crc32c: str
    sha256: str
    md5: str
    encoding: str
    url: str
    key: str


class StoredFile(File):
    """A file of the gateway's. It is opened when it is first read, and again after it was closed."""

    address: Address
    _file: BinaryIO | None = None

    @property
    def file(self) -> BinaryIO | None:
        if self._file is None:
            self._file = _gateway.read(self.address)
        return self._file

    @file.setter
    def file(self, file: BinaryIO | None) -> None:
        self._file = file

    @property
    def closed(self) -> bool:
        return self._file is not None and self._file.closed

    def open(self, mode: str | None = None) -> StoredFile:
        if self.closed:
            self._file = None
        elif self._file is not None:
            self._file.seek(0)
        return self

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


class StoredUpload(StoredFile, UploadedFile):
    """An uploaded file whose bytes the gateway has. It is removed after the request, unless it was saved or kept."""

    def __init__(self, description: Description) -> None:
        super().__init__(None, description["name"], description["content_type"], description["size"], None, {})
        #: The file as the manifest describes it, with its id, key and checksums.
        self.description = description
        file_id, key = description["id"], description["key"]
        self.address = Address(file_id, key, plain=file_id in key and not description.get("encoding"))
        self.claim = Claim()
        self._copy: IO[bytes] | None = None

    def keep(self) -> None:
        """Have the gateway keep the file, whatever becomes of the request and its transactions."""
        self.claim.certain = True

    @property
    def temporary_file_path(self) -> Callable[[], str]:
        """Only a large upload has this method, as in Django. It makes a copy, since callers move that file."""
        is_picture = self.description["content_type"].startswith("image/")
        if self.size <= max(settings.FILE_UPLOAD_MAX_MEMORY_SIZE, _LARGEST_PICTURE_IN_MEMORY if is_picture else 0):
            raise AttributeError("temporary_file_path")
        return self._copy_path

    def _copy_path(self) -> str:
        if self._copy is None or not os.path.exists(self._copy.name):
            self._drop_copy()
            suffix = ".upload" + os.path.splitext(self.name)[1]
            copy = tempfile.NamedTemporaryFile(suffix=suffix, dir=settings.FILE_UPLOAD_TEMP_DIR)
            with _gateway.read(self.address) as source:
                shutil.copyfileobj(source, copy, 1 << 20)
            copy.flush()
            self._copy = copy
        return self._copy.name

    def _drop_copy(self) -> None:
        if self._copy is not None:
            with suppress(FileNotFoundError):  # it was moved
                self._copy.close()
        self._copy = None

    def close(self) -> None:
        self._drop_copy()
        super().close()
