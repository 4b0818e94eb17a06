"""Handing a JSON document to a command or a webhook, within a time limit."""

import base64
import http.client
import os
import signal
import ssl
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO
from urllib.parse import unquote, urlsplit

from cutbank.config.schedule import WEBHOOK_VARIABLE, checked_webhook
from cutbank.errors import CutbankError

_LINES_KEPT = 5
_LONGEST_LINE = 2000


class HookError(CutbankError):
    """A hook did not take what it was given. The message may quote a command's own words, so scrub it."""


def call_command(words: Sequence[str], document: bytes, folder: Path, seconds: float) -> None:
    """Run a program in `folder` with the document on its standard input. At the limit it ends, with its children."""
    try:
        process = subprocess.Popen(
            words,
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        raise HookError(f"the command {words[0]} cannot be started: {error.strerror}") from None
    # Threads, since the program may read nothing, write without end, or leave a child that keeps the pipes open.
    last_words = deque[bytes](maxlen=_LINES_KEPT)
    listener = threading.Thread(target=_listen, args=(process.stderr, last_words), daemon=True)
    listener.start()
    threading.Thread(target=_feed, args=(process.stdin, document), daemon=True).start()
    try:
        status = process.wait(seconds)
    except subprocess.TimeoutExpired:
        raise HookError(f"the command {words[0]} was ended after {seconds:g} s") from None
    finally:
        if process.poll() is None:
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
    if status:
        listener.join(1.0)
        said = " ".join(b"".join(last_words.copy()).decode(errors="replace").split())
        raise HookError(f"the command {words[0]} exited with status {status}{f': {said}' if said else ''}")


def _feed(pipe: IO[bytes], document: bytes) -> None:
    with suppress(OSError), pipe:
        pipe.write(document)


def _listen(pipe: IO[bytes], lines: deque[bytes]) -> None:
    with pipe:
        whole = True
        while part := pipe.readline(_LONGEST_LINE):
            # A line that was cut is left out: half a secret would not be recognised.
            ended = part.endswith(b"\n") or len(part) < _LONGEST_LINE
            if whole and ended:
                lines.append(part)
            whole = ended


class _StayPut(urllib.request.HTTPRedirectHandler):
    """Following a redirect would drop the document, and hand the credentials to another host."""

    def redirect_request(self, *_arguments: object, **_keywords: object) -> None:
        return None


def call_webhook(url: str, document: bytes, seconds: float) -> None:
    """POST the document. Only a 2xx status within the limit counts. No message has more of the URL than its host."""
    try:
        parts = urlsplit(checked_webhook(url))
    except ValueError as error:
        raise HookError(f"{WEBHOOK_VARIABLE} {error}") from None
    headers = {"Content-Type": "application/json", "User-Agent": "cutbank"}
    if parts.username is not None:
        credentials = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(credentials.encode()).decode()}"
    host = parts.netloc.rpartition("@")[2]
    request = urllib.request.Request(parts._replace(netloc=host).geturl(), document, headers)
    # A socket's limit is for each read, and covers neither a name's look-up nor an answer that trickles in.
    outcome: list[str | None] = []
    sender = threading.Thread(target=lambda: outcome.append(_post(request, seconds + 1)), daemon=True)
    sender.start()
    end = time.monotonic() + seconds
    while sender.is_alive() and time.monotonic() < end:
        sender.join(0.05)  # in short spells, so that a request to stop gets through
    if fault := outcome[0] if outcome else f"did not answer within {seconds:g} s":
        raise HookError(f"the webhook at {host} {fault}")


def _post(request: urllib.request.Request, seconds: float) -> str | None:
    try:
        urllib.request.build_opener(_StayPut).open(request, timeout=seconds).close()
    except urllib.error.HTTPError as error:
        error.close()
        return f"answered with status {error.code}"
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        words = cause.verify_message if isinstance(cause, ssl.SSLCertVerificationError) else None
        return f"cannot be reached: {words or getattr(cause, 'strerror', None) or type(cause).__name__}"
    return None
