"""What the text after ``--cluster`` stands for: one of Dask's own classes, and its arguments."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import signal
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from traceback import walk_tb
from typing import Any

import dask

from dpivot._engine.dask_internals import remove_certificate
from dpivot._engine.resources import machine_cores
from dpivot._errors import InputError, RunError, listing
from dpivot._storage.urls import Url

log = logging.getLogger("dpivot")

CLIENT, LOCAL, SSH = (f"distributed.{name}" for name in ("Client", "LocalCluster", "SSHCluster"))
BATCH = [f"dask_jobqueue.{name}Cluster" for name in ("SLURM", "PBS", "SGE", "LSF", "HTCondor", "Moab", "OAR")]
# A file names a class from this list, so that opening one never calls just any function.
CLASSES = [LOCAL, SSH, CLIENT, *BATCH]
SECTIONS = ("cls", "opts", "distributed", "jobqueue", "dpivot", "temporary-directory")
LOOPBACK = "127.0.0.1"
CLOSING_SECONDS = 60
_ADDRESS = re.compile(r"\w+://.+|([\w.-]+|\[[\da-fA-F:]+\]):\d+")
_TLS_FILE = re.compile(r"distributed\.comm\.tls\.(ca.file|\w+\.(cert|key))")


@dataclass(frozen=True)
class Deployment:
    """`cls` and `opts` are as in a spec of Dask's. `config` is Dask configuration, by dotted keys."""

    origin: str
    cls: str
    opts: Mapping[str, Any] = field(default_factory=dict, repr=False)
    config: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, text: str) -> Deployment:
        if (path := Path(os.path.expanduser(text))).is_file():
            return cls._of_file(text, _load(path))
        if text == "local":
            return cls("`--cluster local`", LOCAL)
        if _ADDRESS.fullmatch(text):
            return cls(str(Url.parse(text)) if "://" in text else text, CLIENT, {"address": text})
        raise InputError(
            f"`--cluster {text}` is neither a file nor an address. Give a YAML file, a scheduler file, "
            "an address like tls://host:8786, or the word local."
        )

    @classmethod
    def _of_file(cls, name: str, content: Any) -> Deployment:
        content = content if isinstance(content, dict) else {}
        if content.get("type") == "Scheduler" and "address" in content:
            return cls(f"{content['address']}, which {name} names", CLIENT, {"address": content["address"]})
        if content.get("kind") == "DaskJob":
            raise InputError(
                f"{name} is a Kubernetes job, which runs dpivot itself. Run: kubectl apply -f {name}"
            )
        kind = str(content.get("cls", "")).removeprefix("dask.")
        if kind not in CLASSES:
            fault = f"has cls: {kind}" if kind else "is no scheduler file and has no key 'cls'"
            raise InputError(f"{name} {fault}. Set 'cls' to one of {listing(CLASSES, 20)}.")
        if unknown := [key for key in content if key not in SECTIONS]:
            raise InputError(
                f"{name} has the unknown key {unknown[0]!r}. The keys are {listing(SECTIONS)}; "
                "the cluster's arguments go under 'opts'."
            )
        if not isinstance(opts := content.get("opts") or {}, dict):
            raise InputError(
                f"'opts' in {name} is not a mapping. Write one 'name: value' to a line below it."
            )
        config = dict(_dotted({key: value for key, value in content.items() if key not in ("cls", "opts")}))
        for key in filter(_TLS_FILE.fullmatch, config):
            config[key] = _tls_file(config[key], name)
        return cls(name, kind, {str(key).replace("-", "_"): value for key, value in opts.items()}, config)

    @property
    def starts_processes_here(self) -> bool:
        return self.cls not in (CLIENT, SSH)

    def arguments(self) -> dict[str, Any]:
        """The class's arguments, with listeners kept off the network where Dask would put them on it."""
        opts = dict(self.opts)
        if self.cls == CLIENT:
            if "scheduler_file" in opts:  # Dask would wait for ever for one that is absent
                opts |= Deployment.of(str(opts.pop("scheduler_file"))).opts
            if "address" not in opts:
                raise InputError(f"{self.origin} names no scheduler. Add 'address' under 'opts'.")
            return opts | {"set_as_default": False}
        if self.cls == LOCAL:
            return self._local_defaults() | opts | self._loopback()
        opts["scheduler_options"] = {
            "dashboard_address": f"{LOOPBACK}:0",
            **opts.get("scheduler_options", {}),
        }
        if self.cls in BATCH:
            opts["n_workers"] = 0  # `start` submits them
        return opts

    def _local_defaults(self) -> dict[str, Any]:
        """Dask would size the cluster by the machine's cores, whatever share of them a batch job has."""
        from distributed.deploy.utils import nprocesses_nthreads

        cores = machine_cores()
        workers, threads = self.opts.get("n_workers"), self.opts.get("threads_per_worker")
        if workers is None and self.opts.get("processes") is False:
            workers = 1
        elif workers is None:
            workers = max(1, cores // threads) if threads else nprocesses_nthreads(cores)[0]
        return {
            "n_workers": workers,
            "threads_per_worker": math.ceil(cores / max(1, workers)),
            "silence_logs": logging.CRITICAL,  # a failed task is reported by the driver, in one message
        }

    def _loopback(self) -> dict[str, Any]:
        """The arguments that keep a local cluster on 127.0.0.1."""
        opts = {**self.opts, **self.opts.get("scheduler_kwargs", {})}
        kept = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}
        for name in ("host", "ip", "interface", "dashboard_address", "worker_dashboard_address"):
            if not opts.get(name):
                continue
            host, _, port = str(opts[name]).rpartition(":") if "dashboard" in name else (opts[name], "", "")
            if host not in ("", LOOPBACK, "localhost"):
                raise InputError(
                    f"{self.origin} has {name}: {opts[name]}, but a local cluster stays on {LOOPBACK}, "
                    "since whoever reaches it can run code. Remove that line."
                )
            if port:
                kept[name] = f"{LOOPBACK}:{port}"
        # Dask's "inproc", its default for workers that are threads, cannot be given a host.
        if str(opts.get("protocol") or "inproc").startswith("inproc"):
            is_encrypted = opts.get("security") or dask.config.get(
                "distributed.comm.require-encryption", None
            )
            kept["protocol"] = "tls" if is_encrypted else "tcp"
        scheduler = {name: kept.get(name, each) for name, each in opts.get("scheduler_kwargs", {}).items()}
        return kept | {"scheduler_kwargs": scheduler}

    def imported_class(self) -> Any:
        module, _, name = self.cls.rpartition(".")
        try:
            if self.cls == SSH:
                import_module("asyncssh")
            return getattr(_imported(module), name)
        except ImportError as error:
            raise self._explain(error) from None

    def start(self, kind: Any) -> Any:
        """A running cluster or a connected client, which the caller closes. `kind` is the imported class."""
        try:
            if self.cls != CLIENT:
                log.info("Starting a %s.", kind.__name__)
            started = kind(**self.arguments())
            if self.cls in BATCH:
                started.sync(_submit, started, int(self.opts.get("n_workers") or 1))
            return started
        except BaseException as error:
            _shut_down_half_made(error)
            if isinstance(error, InputError) or not isinstance(error, Exception):
                raise
            raise self._explain(error) from None

    def _explain(self, error: BaseException) -> Exception:
        while error.__cause__ is not None and isinstance(error, RuntimeError):
            error = error.__cause__
        reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if isinstance(error, ImportError):
            return InputError(
                f"{self.origin} needs dpivot's extra 'hpc', which is not installed ({reason}). "
                "Run: pip install dask-jobqueue asyncssh cryptography"
            )
        if self.cls == CLIENT:
            if "ssl_context" in reason:
                reason = "no TLS certificate is set"
            return InputError(
                f"Cannot connect to the scheduler at {self.origin} ({reason}). Check that it runs there. "
                "If it uses TLS, write tls:// and set distributed.comm.tls in Dask's configuration."
            )
        if isinstance(error, FileNotFoundError):
            return InputError(
                f"Cannot start the cluster of {self.origin}: there is no {error.filename or reason}. "
                "Check the paths in the file, and run dpivot on a machine that can submit jobs."
            )
        if isinstance(error, TypeError | ValueError | AttributeError):
            return InputError(f"{self.cls} does not take the 'opts' of {self.origin}: {reason}. Mend them.")
        return RunError(f"The cluster of {self.origin} did not start: {reason}. Check that file's settings.")


def _imported(name: str) -> Any:
    """Importing dask-jobqueue makes Ctrl-C end Python with status 0, as if the run had succeeded."""
    handler = signal.getsignal(signal.SIGINT)
    module = import_module(name)
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return module


def shut_down(started: Any) -> None:
    try:
        started.close(timeout=CLOSING_SECONDS)
    finally:
        remove_certificate(started)


def _shut_down_half_made(error: BaseException) -> None:
    """An interrupted constructor hands nothing back, but has perhaps started workers. Its frames hold it."""
    from distributed import SpecCluster, Status

    held = [each for frame, _ in walk_tb(error.__traceback__) for each in frame.f_locals.values()]
    for cluster in {each for each in held if isinstance(each, SpecCluster)}:
        with suppress(Exception):
            shut_down(cluster)
        cluster.status = Status.closed  # else Dask waits at exit for a job that never started


async def _submit(cluster: Any, workers: int) -> None:
    """Submit the jobs and wait for the answer. After ``cluster.scale``, a refused job would go unnoticed."""
    job = cluster.job_cls(**cluster.new_spec["options"])
    for _ in range(0, workers, job.worker_processes):
        cluster.worker_spec.update(cluster.new_worker_spec())
    await cluster


def _load(path: Path) -> Any:
    import yaml

    data = path.read_bytes()
    with suppress(ValueError):
        return json.loads(data)
    try:
        return yaml.safe_load(data)
    except yaml.YAMLError as error:  # its own message quotes the line, which may hold a secret
        mark = getattr(error, "problem_mark", None)
    raise InputError(f"{path} is not valid YAML{f' at line {mark.line + 1}' if mark else ''}. Mend it.")


def _dotted(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each setting by its dotted key. Setting a whole section at once would drop Dask's defaults in it."""
    for key, value in section.items():
        if isinstance(value, dict) and value and key != "scheduler-options":
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _tls_file(given: Any, origin: str) -> Any:
    """The full path of a certificate or key. Dask also takes their text, which has several lines."""
    if not isinstance(given, str) or "\n" in given:
        return given
    path = os.path.abspath(os.path.expandvars(os.path.expanduser(given)))
    if not os.path.isfile(path):
        raise InputError(
            f"{origin} names the TLS file {path}, which does not exist. "
            "Make it as docs/clusters.md shows, or mend the path."
        )
    return path
