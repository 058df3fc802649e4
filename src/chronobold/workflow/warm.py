"""Local jobs as forks of one Python that has imported the libraries already.

Most jobs compute for less time than Python takes to start and import NumPy and SciPy. Each job is
still a process of its own, which runs the script that Snakemake wrote for it.
"""

import gc
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import traceback
from importlib import import_module
from typing import NoReturn

from chronobold.stages.forking import THREADED, limit_threads

_ALWAYS = (
    "snakemake.iocontainers",
    "scipy.linalg",
    "chronobold.stages.decode",
    "chronobold.stages.inputs",
    "chronobold.stages.folds",
    "chronobold.stages.preprocess",
    "chronobold.stages.rois",
)
#: These are imported once a job has needed them.
_ON_DEMAND = ("scipy.optimize", "scipy.special", "scipy.ndimage", "sklearn.svm")


class WarmPython:
    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._lock, self._needed = threading.Lock(), set[str]()
        environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in THREADED}
        with theirs:
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            self._process = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )

    def run(self, script: str, scratch: str | None, threads: int) -> int | None:
        """The job's exit status, or None if the server is gone and has not started it."""
        reading, writing = os.pipe()
        with open(reading, encoding="utf-8") as replies:
            try:
                with self._lock:
                    request = [script, os.getcwd(), scratch, threads, sorted(self._needed)]
                    socket.send_fds(self._socket, [json.dumps(request).encode()], [writing])
            except OSError:
                return None
            finally:
                os.close(writing)
            words = replies.read().split()
        with self._lock:
            self._needed.update(set(words) & set(_ON_DEMAND))
        if not words:
            return None
        return int(words[-1]) if words[-1].lstrip("-").isdigit() else 1


def _serve(requests: socket.socket) -> None:
    """Until Snakemake closes its end."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that finished watchers need no waiting for
    for name in _ALWAYS:
        import_module(name)
    while True:
        message, replies, _, _ = socket.recv_fds(requests, 2**16, 1)
        if not message:
            return
        script, folder, scratch, threads, needed = json.loads(message)
        for name in needed:
            import_module(name)
        gc.freeze()  # so that a job's collections do not walk the libraries' objects
        if not os.fork():  # a watcher, which outlives a job that is killed and reports on it
            requests.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.write(replies[0], b"started ")
            if not (job := os.fork()):
                _run(script, folder, scratch, threads, replies[0])
            os.write(replies[0], b" %d" % os.waitstatus_to_exitcode(os.waitpid(job, 0)[1]))
            os._exit(0)
        os.close(replies[0])


def _run(script: str, folder: str, scratch: str | None, threads: int, reply: int) -> NoReturn:
    status = 1
    try:
        os.chdir(folder)
        if threads > 1:
            limit_threads(threads)
        if scratch:
            os.environ.update(dict.fromkeys(("TMPDIR", "TMP", "TEMPDIR", "TEMP"), scratch))
        runpy.run_path(script, run_name="__main__")
        os.write(reply, " ".join(name for name in _ON_DEMAND if name in sys.modules).encode())
        status = 0
    except SystemExit as error:
        status = int(bool(error.code))
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
