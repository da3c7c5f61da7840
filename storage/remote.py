"""The file system of a URL, whose calls outlast a short outage of its server."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import fsspec

from storage.errors import StoreError

OUTAGE_SECONDS = 120.0
# A server that has never answered may not exist, so it is given up sooner.
FIRST_ANSWER_SECONDS = 15.0
_PAUSE_SECONDS = 1.0
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
# By name, since botocore and aiohttp are optional. Few of these are an OSError.
_NETWORK_ERRORS = {"ConnectionError", "TimeoutError", "HTTPClientError", "IncompleteReadError"}
_NETWORK_ERRORS |= {"ClientConnectionError", "ClientPayloadError", "ResponseParserError"}
_S3_REMEDY = "run `pip install '.[s3]'` in a clone of lsq-sweep, or `pip install s3fs`"

_log = logging.getLogger(__name__)


class Remote:
    """Has the methods of the fsspec file system for `url`. Whatever fails raises an OSError.

    Each call may be repeated, so it must do no harm if an unanswered try took effect.
    """

    def __init__(self, url: str) -> None:
        # Otherwise s3fs asks for the size before each read, to split a large one.
        options = {"max_concurrency": 1} if url.startswith("s3") else {}
        try:
            # Another process may be writing, so no listing may be remembered.
            self._filesystem, path = fsspec.url_to_fs(url, use_listings_cache=False, **options)
        except ImportError as error:
            remedy = _S3_REMEDY if url.startswith("s3") else error
            raise StoreError(f"{url} needs a package that is missing: {remedy}") from None
        except ValueError as error:
            raise StoreError(f"{url} is not a usable URL: {error}") from None
        self.path = str(path).rstrip("/")
        self._url = url
        self._has_answered = False
        # Shared by all calls, so that a run which gives up does not wait again as it closes.
        self._silent_since: float | None = None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(self._call, getattr(self._filesystem, name))

    def _call(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        while True:
            asked = time.monotonic()
            try:
                result = method(*arguments, **options)
            except Exception as error:
                if _is_outage(error):
                    self._pause(asked, error)
                    continue
                self._has_answered, self._silent_since = True, None
                if isinstance(error, OSError):
                    raise
                raise OSError(str(error)) from error
            self._has_answered, self._silent_since = True, None
            return result

    def _pause(self, asked: float, error: Exception) -> None:
        """Wait before the next try, or raise if the outage has lasted too long."""
        limit = OUTAGE_SECONDS if self._has_answered else FIRST_ANSWER_SECONDS
        if (since := self._silent_since) is None:
            since = self._silent_since = asked
            _log.warning("%s does not answer (%s). Trying for up to %g s.", self._url, error, limit)
        if (waited := time.monotonic() - since) >= limit:
            raise ConnectionError(f"its server has not answered for {waited:.0f} s ({error})")
        time.sleep(_PAUSE_SECONDS)


def http_status(error: BaseException) -> int | None:
    """The status of the answer that s3fs has turned into this error, if there was one."""
    response = getattr(error.__cause__ or error, "response", None)
    if not isinstance(response, dict):
        return None
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode")


def _is_outage(error: Exception) -> bool:
    kinds = {kind.__name__ for kind in type(error).__mro__}
    return http_status(error) in _PASSING_STATUSES or bool(kinds & _NETWORK_ERRORS)
