"""Gives Django the files that a Sluice gateway has stored.

List SluiceMiddleware first in MIDDLEWARE, make SluiceStorage the default storage, and set SLUICE_SECRET.
"""

from ._gateway import GatewayError
from ._middleware import SluiceMiddleware
from ._signature import verify
from ._storage import SluiceStorage
from ._upload import StoredUpload

__all__ = ["GatewayError", "SluiceMiddleware", "SluiceStorage", "StoredUpload", "verify"]
