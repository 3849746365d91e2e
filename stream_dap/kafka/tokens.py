"""Gets tokens for SASL OAUTHBEARER: by the client credentials grant, or from a function of the user's."""

import base64
import http.client
import json
import logging
import pkgutil
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable

from stream_dap.kafka.connection import BrokerError, Connection, Unavailable, is_loopback

log = logging.getLogger(__name__)

Token = tuple[str, float]  # The number is the token's expiry, in seconds since 1970.

_DEFAULT_LIFE = 300  # A token lasts this many seconds if the server does not say.
_RETRY_SECONDS = 2
_MILLISECONDS_FROM = 1e11  # A larger expiry is in milliseconds, as MSK's signer gives it.

_sources: dict[Connection, "Source"] = {}


class Source:
    """One token serves every connection of a process, for half its life; or for all of it, if no new one comes."""

    def __init__(self, fetch: Callable[[], Token]) -> None:
        self._fetch = fetch
        self._lock = threading.Lock()
        self._token: Token = "", 0
        self._renewal = 0.0
        self._outage: str | None = None  # It says why the last attempt gave no token.

    def get(self) -> Token:
        with self._lock:
            if time.time() >= self._renewal:
                self._renew()
            if self._outage and time.time() >= self._token[1]:
                raise Unavailable(self._outage)
            return self._token

    def get_or_last(self) -> Token:
        """In an outage, returns the expired token as if it had a moment left. librdkafka then asks again soon.
        An error would come out of whichever call was polling it."""
        try:
            return self.get()
        except Unavailable:
            if not self._token[0]:
                raise
            return self._token[0], time.time() + _RETRY_SECONDS

    def _renew(self) -> None:
        try:
            self._token = self._fetch()
        except Unavailable as error:
            self._outage = str(error)
            self._renewal = time.time() + _RETRY_SECONDS
        else:
            self._outage = None
            self._renewal = (time.time() + self._token[1]) / 2


def source_for(connection: Connection, secret: Callable[[], str]) -> Source:
    if connection.oauth_token_callback:
        return _sources.setdefault(connection, Source(lambda: _call(connection.oauth_token_callback)))
    url = connection.oauth_token_url or ""
    if connection not in _sources and url.startswith("http://") and not is_loopback(host := _host_of(url)):
        log.warning(
            "THE OAUTH SECRET IS SENT IN THE CLEAR to %s, as the token URL starts with http://. Use https://", host
        )
    return _sources.setdefault(connection, Source(lambda: _request(connection, secret())))


def _host_of(url: str) -> str | None:
    try:
        return urllib.parse.urlsplit(url).hostname
    except ValueError:
        raise BrokerError("the token URL is not a URL") from None


def _call(callback: str | Callable[[], Token]) -> Token:
    try:
        function = pkgutil.resolve_name(callback) if isinstance(callback, str) else callback
    except (ImportError, AttributeError, ValueError) as error:
        raise BrokerError(f"cannot find the token callback {callback!r}, as module:function: {error}") from None
    try:
        token, expiry = function()
        return str(token), float(expiry) / (1000 if expiry > _MILLISECONDS_FROM else 1)
    except Exception as error:  # The user's code may raise anything.
        raise Unavailable(f"the token callback must return a token and its expiry, and raised {error!r}") from None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """Refuses every redirect, because the secret is for the token URL alone."""


def _request(connection: Connection, secret: str) -> Token:
    url = connection.oauth_token_url or ""
    if not url.startswith(("https://", "http://")):
        raise BrokerError("the token URL must start with https://")
    form = {"grant_type": "client_credentials"} | ({"scope": connection.oauth_scope} if connection.oauth_scope else {})
    user = ":".join(urllib.parse.quote_plus(part) for part in (connection.sasl_username or "", secret))
    headers = {"Authorization": f"Basic {base64.b64encode(user.encode()).decode()}", "Accept": "application/json"}
    request = urllib.request.Request(url, urllib.parse.urlencode(form).encode(), headers)
    # A proxy from the environment would take a secret that is meant for this host elsewhere.
    proxies = urllib.request.ProxyHandler({} if is_loopback(_host_of(url)) else None)
    try:
        with urllib.request.build_opener(_NoRedirects, proxies).open(request, timeout=10) as reply:
            granted = json.load(reply)
        return str(granted["access_token"]), time.time() + float(granted.get("expires_in", _DEFAULT_LIFE))
    except urllib.error.HTTPError as error:
        kind = Unavailable if error.code >= 500 or error.code == 429 else BrokerError
        raise kind(f"the token server answered {error.code} to the client {connection.sasl_username!r}") from None
    except (OSError, http.client.HTTPException) as error:
        raise Unavailable(f"cannot reach the token server: {getattr(error, 'reason', error)}") from None
    except (ValueError, LookupError, TypeError):
        raise BrokerError("the token server's answer has no access_token") from None
