"""A loopback TCP server with a thread for each connection, which stops promptly."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from radiotrack.errors import JobError


class LoopbackServer:
    """Calls ``serve`` with each connection to 127.0.0.1 at ``port``, or any free one."""

    def __init__(self, serve: Callable[[socket.socket], None], port: int = 0) -> None:
        self._serve = serve
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise JobError(f"cannot listen on 127.0.0.1:{port}: {error.strerror}") from None
        self.port: int = self._listener.getsockname()[1]
        self._sessions: dict[socket.socket, threading.Thread] = {}
        self._starting = threading.Lock()
        self._stopping = False
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def drop_connections(self) -> None:
        """Cut every client off, and wait for its session to end."""
        with self._starting:
            sessions = list(self._sessions.items())
        for connection, thread in sessions:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def close(self) -> None:
        """Stop listening and cut every client off. Safe to call twice."""
        if self._stopping:
            return
        self._stopping = True
        socket.create_connection(("127.0.0.1", self.port)).close()  # wakes the acceptor
        self._acceptor.join()
        self._listener.close()
        self.drop_connections()

    def _accept(self) -> None:
        while True:
            connection, _ = self._listener.accept()
            if self._stopping:
                connection.close()
                return
            thread = threading.Thread(target=self._session, args=(connection,), daemon=True)
            with self._starting:
                self._sessions[connection] = thread
                thread.start()

    def _session(self, connection: socket.socket) -> None:
        try:
            with connection, suppress(OSError):  # a client may vanish at any moment
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._serve(connection)
        finally:
            del self._sessions[connection]
