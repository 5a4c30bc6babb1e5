"""One writer at a time, and a heartbeat that tells readers how it is getting on."""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import filelock
import psutil

from harness.store.folder import Folder, StoreError

LOCK, HEARTBEAT = "writer.lock", "writer.json"
_BEAT_SECONDS = 2.0
_SILENCE_SECONDS = 15.0
# Generous, because this one compares two machines' clocks.
_STALE_SECONDS = 120.0


def live_writer(folder: Folder) -> dict[str, Any] | None:
    """The heartbeat of a process that seems to be writing now."""
    try:
        beat, intact = folder.read_json(HEARTBEAT)
    except FileNotFoundError:
        return None
    if not intact:
        return None
    if beat["host"] != socket.gethostname():
        return beat if time.time() - beat["time"] < _STALE_SECONDS else None
    try:
        process = psutil.Process(beat["pid"])
        same = abs(process.create_time() - beat["started"]) < 2
        return beat if same and process.status() != psutil.STATUS_ZOMBIE else None
    except psutil.Error:
        return None


class Lease:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._token = uuid.uuid4().hex
        self._lost = False
        self._stop = threading.Event()
        self.seconds_left: float | None = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with ExitStack() as stack:
            if not (self._folder.is_local and self._lock(stack)):
                self._claim()
            self._beat()
            thread = threading.Thread(target=self._keep_beating, daemon=True)
            thread.start()
            try:
                yield
            finally:
                self._stop.set()
                thread.join()
                if not self._lost:
                    with suppress(OSError):
                        self._folder.remove(HEARTBEAT)

    def check(self) -> None:
        if self._lost:
            raise StoreError(f"another process has taken over {self._folder.url}")

    def _lock(self, stack: ExitStack) -> bool:
        """Take the system's lock, which ends with its holder, if this file system has one."""
        os.makedirs(self._folder.root, exist_ok=True)
        try:
            stack.enter_context(filelock.FileLock(self._folder.path(LOCK), timeout=0))
        except filelock.Timeout:
            raise self._refusal(live_writer(self._folder)) from None
        except NotImplementedError:
            return False
        return True

    def _claim(self) -> None:
        """Without a lock, a writer on another host is dead once its heartbeat stops changing."""
        first, deadline = live_writer(self._folder), time.monotonic() + _SILENCE_SECONDS
        while (beat := live_writer(self._folder)) is not None:
            if beat != first or beat["host"] == socket.gethostname():
                raise self._refusal(beat)
            if time.monotonic() > deadline:
                break
            time.sleep(0.5)
        # Of two that start together, the one that wrote last goes on.
        self._beat()
        time.sleep(0.25)
        if self._overwritten():
            raise self._refusal(live_writer(self._folder))

    def _overwritten(self) -> bool:
        return bool(self._folder.read_json(HEARTBEAT)[0].get("token", self._token) != self._token)

    def _refusal(self, beat: dict[str, Any] | None) -> StoreError:
        who = f"process {beat['pid']} on {beat['host']}" if beat else "another process"
        return StoreError(
            f"{self._folder.url} is locked: {who} is already writing to it. Wait for that run to "
            "end, or choose another out"
        )

    def _beat(self) -> None:
        me = {"host": socket.gethostname(), "pid": os.getpid(), "token": self._token}
        times = {"started": psutil.Process().create_time(), "time": time.time()}
        self._folder.write_json(HEARTBEAT, me | times | {"seconds_left": self.seconds_left})

    def _keep_beating(self) -> None:
        while not self._lost and not self._stop.wait(_BEAT_SECONDS):
            with suppress(OSError):  # the run itself reports a full disk
                self._lost = self._overwritten()
                if not self._lost:
                    self._beat()
