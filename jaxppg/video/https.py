"""Fetches an HTTPS stream for FFmpeg, so that every server on the way is verified.

FFmpeg does not verify the servers of an HLS playlist's segments, and follows a redirect to plain
HTTP. Here it sees no password, and opens no connection itself.
"""

import http.client
import re
import urllib.request
from collections.abc import Mapping
from urllib.parse import quote, unquote

_ADDRESS = re.compile(r"(\w*:?/*)(?:([^/?#]*)@)?([^/?#]*)(.*)", re.DOTALL)


class Session:
    """The downloads of one connection to a stream.

    Attributes:
        error: The first failure. FFmpeg sees it only as the end of this file and all later ones,
            since PyAV would print each exception that it had no time to raise.
    """

    def __init__(self, timeout_s: float) -> None:
        self.error: Exception | None = None
        self._timeout_s = timeout_s
        self._passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        self._digest = urllib.request.HTTPDigestAuthHandler(self._passwords)
        basic = urllib.request.HTTPBasicAuthHandler(self._passwords)
        cookies = urllib.request.HTTPCookieProcessor()
        self._opener = urllib.request.build_opener(_OnlyHttps(), self._digest, basic, cookies)

    def open(self, url: str, flags: int, options: Mapping[str, str]) -> "Download":
        """Starts a download. It has the signature of PyAV's `io_open`."""
        scheme, login, host, path = _ADDRESS.findall(url)[0]
        url = scheme + host + quote(path, safe="%/:=&?~#+!$,;'@()*[]")
        end = int(options.get("end_offset", 0))  # A segment may be a part of a file.
        headers = {"Range": f"bytes={options.get('offset', 0)}-{end - 1}"} if end else {}
        # One more try, and not six, since cameras lock an account after a few wrong passwords.
        self._digest.retried = 5  # type: ignore[attr-defined]
        try:
            if login:  # It is given to this host and port alone.
                user, _, password = map(unquote, login.partition(":"))
                self._passwords.add_password(None, scheme + host, user, password)
            request = urllib.request.Request(url, headers=headers)
            answer = None if self.error else self._opener.open(request, timeout=self._timeout_s)
        except (OSError, ValueError, http.client.HTTPException) as error:
            self.error, answer = error, None
        return Download(self, answer)


class Download:
    """A response, as a file that gives what has arrived and does not wait for more."""

    def __init__(self, session: Session, answer: http.client.HTTPResponse | None) -> None:
        self._session, self._answer = session, answer
        self.name = answer.url if answer else ""  # A playlist's addresses are relative to it.
        self.size = answer.length if answer else None
        is_playlist = answer and "mpegurl" in answer.headers.get_content_type()
        self.format = "hls" if is_playlist else None  # Else FFmpeg would go by the name's ending.

    def read(self, size: int) -> bytes:
        """Returns up to `size` bytes, or none at the end or after a failure."""
        if self._answer is None or self._session.error:
            return b""
        try:
            if not (content := self._answer.read1(size)) and self._answer.length:
                raise http.client.IncompleteRead(b"")
        except (OSError, http.client.HTTPException) as error:
            self._session.error, content = error, b""
        return content

    def close(self) -> None:
        """Closes the connection."""
        if self._answer:
            self._answer.close()


class _OnlyHttps(urllib.request.BaseHandler):
    def default_open(self, request: urllib.request.Request) -> None:
        if request.type != "https":
            raise PermissionError(
                0, "it leads to an address that is not HTTPS. If you trust it, add --insecure"
            )
