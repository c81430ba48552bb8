"""A real Slurm with one node, inside a host's namespace."""

import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from tests.cluster.services import Process, program, wait_until

SETTINGS = """
ClusterName=test
SlurmctldHost={name}({address})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname={name} NodeAddr={address} CPUs=2 RealMemory=8192
PartitionName=main Nodes=node Default=YES State=UP
"""


class Slurm:
    def __init__(self, host, settings):
        self.host, self.env = host, {"SLURM_CONF": str(settings)}

    def ask(self, name, *arguments):
        command = [*self.host.inside, program(name), "--noheader", *arguments]
        return subprocess.run(
            command, env=os.environ | self.env, capture_output=True, text=True
        ).stdout.split()

    def jobs(self):
        return self.ask("squeue", "--format=%T")


@contextmanager
def slurm(host, folder):
    folder.mkdir()
    name = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(SETTINGS.format(name=name, address=host.address, folder=folder))
    # slurmd insists on a cgroup plugin. This one stays idle unless it is used, and needs no systemd.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    found = Slurm(host, folder / "slurm.conf")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = ["--foreground", "--force", *(f"--{flag}={folder}/munge.{end}" for flag, end in files.items())]
    with ExitStack() as stack:
        for daemon, flags in {"munged": munge, "slurmctld": ["-D"], "slurmd": ["-D", "-N", "node"]}.items():
            command = [*host.inside, program(daemon), *flags]
            stack.enter_context(Process(command, folder / f"{daemon}.log", found.env))
            wait_until((folder / "munge.socket").exists, "munged")
        wait_until(lambda: found.ask("sinfo", "--format=%T") == ["idle"], "the Slurm node", 40)
        yield found
