"""The names under which a database knows the gateway's files. Their form is a stored format.

    <id><mark><check>/<file name>         if the file's key is its id
    <id><mark><check>/<key>/<file name>   otherwise

The mark is "-" if the file may be read straight from the disk, and "_" if only through the gateway.
The check covers the rest of the name. So a name that is derived from another, as a thumbnail's is,
never stands for the original, which would be deleted in its place.
"""

from __future__ import annotations

import hashlib
import os
import re
from dataclasses import dataclass
from urllib.parse import quote

from django.core.exceptions import SuspiciousFileOperation

_NAME = re.compile(r"([0-9a-f]{32})([-_])[0-9a-f]{8}/(?:(.+)/)?([^/]+)")


@dataclass(frozen=True)
class Address:
    """Where the gateway keeps a file."""

    id: str
    key: str
    # The bytes at the key are not compressed, and no later file can get the same key.
    plain: bool

    @property
    def url_path(self) -> str:
        """The end of the file's URL."""
        return self.id if self.key == self.id else f"{self.id}/{quote(self.key)}"

    def name(self, file_name: str, max_length: int | None = None) -> str:
        """Return the name for the database. To fit, file_name is cut before its extension."""
        head = self.id + ("-" if self.plain else "_")
        folder = "/" if self.key == self.id else f"/{self.key}/"
        excess = len(head) + 8 + len(folder) + len(file_name) - max_length if max_length else 0
        if excess > 0:
            stem, extension = os.path.splitext(file_name)
            if excess >= len(stem):
                raise SuspiciousFileOperation(
                    f"The name of {file_name!r} does not fit in {max_length} characters. "
                    "Raise the field's max_length, or give the route a shorter key."
                )
            file_name = stem[:-excess] + extension
        check = hashlib.sha256((head + folder + file_name).encode(errors="replace")).hexdigest()[:8]
        return head + check + folder + file_name


def parse(name: str | os.PathLike[str] | None) -> Address | None:
    """Return the address in a name, or None if the name is not that of a gateway's file."""
    match = _NAME.fullmatch(str(name))
    if not match:
        return None
    file_id, mark, key, file_name = match.groups()
    address = Address(file_id, key or file_id, mark == "-")
    if address.name(file_name) != match[0] or ".." in re.split(r"[/\\]", address.key):
        return None
    return address
