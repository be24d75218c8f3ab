"""Decides, at the end of a request, whether the application took a file.

A save to the storage does not settle it, since the row may never be written, or be rolled back. Nor does a
rollback, since the same instance may be saved again. So a file is certain once a commit is seen, and for any
other saved file the database is asked. If that fails, the file stays.
"""

from __future__ import annotations

import logging
from typing import Iterator
from weakref import WeakValueDictionary

from django.apps import apps
from django.db import connections, router
from django.db.models import FileField, Model
from django.db.models.signals import post_save

logger = logging.getLogger("sluice")

# The claims that wait for a row, by the name that it will hold.
_waiting: WeakValueDictionary[str, Claim] = WeakValueDictionary()


class Claim:
    """The application's hold on one uploaded file."""

    def __init__(self) -> None:
        self.name: str | None = None
        self.certain = False
        # A file can be claimed once, and only until the gateway is answered.
        self.available = True

    def make(self, name: str, for_field: bool) -> None:
        """Note that the file was saved under name."""
        self.name, self.available = name, False
        if for_field:
            _waiting[name] = self
            return
        # Nobody knows where the caller puts the name, so any commit may hold it.
        open_transactions = [c for c in connections.all() if c.in_atomic_block]
        for connection in open_transactions:
            connection.on_commit(self.confirm)
        if not open_transactions:
            self.confirm()

    def confirm(self) -> None:
        self.certain = True

    def settle(self) -> bool:
        """Tell whether the file must stay."""
        self.available = False
        if self.name is None:
            return self.certain
        _waiting.pop(self.name, None)
        try:
            return self.certain or _is_recorded(self.name)
        except Exception:
            logger.exception("The file %s stays, since the database could not say whether it is in use.", self.name)
            return True


def _file_fields(model: type[Model]) -> Iterator[FileField]:
    return (field for field in model._meta.concrete_fields if isinstance(field, FileField))


def _is_recorded(name: str) -> bool:
    in_use = [connection.alias for connection in connections.all() if connection.connection is not None]
    for model in apps.get_models():
        for field in _file_fields(model):
            if field.model is not model:  # a parent's table has it
                continue
            aliases = {router.db_for_write(model), *(a for a in in_use if router.allow_migrate_model(a, model))}
            if any(model._base_manager.using(alias).filter(**{field.attname: name}).exists() for alias in aliases):
                return True
    return False


def _row_saved(instance: Model, using: str, **_: object) -> None:
    if not _waiting:
        return
    connection = connections[using]
    for field in _file_fields(type(instance)):
        value = instance.__dict__.get(field.attname)  # the attribute would load a deferred field
        claim = _waiting.get(str(getattr(value, "name", value)))
        if claim is not None and (connection.in_atomic_block or connection.get_autocommit()):
            connection.on_commit(claim.confirm)


post_save.connect(_row_saved)
