"""The SuiteSparse Matrix Collection: search its index, and download its matrices into a cache.

``NUMBA_SCPG_MIRROR`` replaces the site by another URL or a folder, and ``NUMBA_SCPG_CACHE``
replaces the platform's cache folder.
"""

from .cache import cache_folder
from .index import Entry, search
from .matrices import fetch, load

__all__ = ["Entry", "cache_folder", "fetch", "load", "search"]
