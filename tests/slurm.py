"""A SLURM cluster of one machine, which listens on the loopback address only."""

import os
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

# The executor drops SLURM_CONF from a job's environment, so the config has to lie here.
CONFIG = Path("/etc/slurm/slurm.conf")
# The cluster has no accounting database.
OPTIONS = (
    "--slurm-no-account",
    *("--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "2"),
    *("--seconds-between-status-checks", "2"),
)


def obstacle():
    """Why no cluster can be started here, if there is a reason."""
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        return "SLURM and munge are not installed"
    if CONFIG.exists():
        return f"this machine has a cluster of its own, in {CONFIG}"
    return "starting SLURM needs root" if os.geteuid() else None


def _settings(folder):
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "AuthType": "auth/munge",
        "AuthInfo": f"socket={folder}/munge.socket",
        "SlurmUser": "root",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "JobAcctGatherType": "jobacct_gather/none",
        "MpiDefault": "none",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU_Memory",
        "SlurmdParameters": "config_overrides",
        "MinJobAge": 600,
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd.pid",
        "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000",
        "PartitionName": "main Nodes=localhost Default=YES MaxTime=INFINITE State=UP",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


def _wait_until(condition, folder):
    deadline = time.monotonic() + 90
    while not condition():
        logs = "\n".join(path.read_text()[-2000:] for path in folder.glob("*.out"))
        assert time.monotonic() < deadline, logs
        time.sleep(0.3)


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


@contextmanager
def cancelling(*words):
    """While the block runs, cancel the first job that has each word in its comment."""
    waiting, over = set(words), threading.Event()

    def watch():
        while waiting and not over.wait(0.1):
            for job in ask("squeue", "--noheader", "--format=%i %k").splitlines():
                for word in [each for each in waiting if each in job]:
                    ask("scancel", job.split()[0])
                    waiting.remove(word)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()


@contextmanager
def cluster(folder):
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o400)
    with ExitStack() as stack:

        def start(*command):
            log = stack.enter_context(open(folder / f"{command[0]}.out", "w"))
            daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(daemon.terminate)

        with open(CONFIG, "x") as stream:
            stack.callback(CONFIG.unlink)
            stream.write(_settings(folder))
        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed"))
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        _wait_until((folder / "munge.socket").exists, folder)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        _wait_until(lambda: "idle" in ask("sinfo", "--noheader", "--format=%T"), folder)
        stack.callback(ask, "scancel", "--partition=main")
        yield
