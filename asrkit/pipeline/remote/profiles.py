"""Where a cluster comes from: a scheduler that is running, or a profile that says how to start one."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

import dask
import distributed
from tornado.ioloop import PeriodicCallback

from asrkit.base.bundled import bundled
from asrkit.base.errors import AsrkitError, Place
from asrkit.base.interrupts import finally_even_if_stuck
from asrkit.base.parallel import usable_cores
from asrkit.base.settings import REQUIRED, SettingError, Settings, setting
from asrkit.formats.yaml_file import find_config, read_document, with_includes
from asrkit.pipeline.remote.cluster import DaskCluster
from asrkit.pipeline.schema import parse_settings

log = logging.getLogger(__name__)

_CLASSES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "htcondor": "HTCondor"}
# Dask's web pages have no password, so they stay off and their port stays on this machine.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_RESUBMIT_MS = 5000
# Ctrl-C reaches local workers too, and each would print a traceback. The command stops them.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
_DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "2 GB",
    "distributed.worker.profile.enabled": False,
}


class Profile(Settings):
    """How to start a Dask cluster."""

    kind: Literal["local", "slurm", "pbs", "sge", "lsf", "htcondor"] = setting(REQUIRED, "The batch system.")
    jobs: int | None = setting(None, "How many jobs to keep running; locally, how many processes.", ge=1, le=4096)
    options: dict[str, Any] = setting({}, "The keywords of dask-jobqueue's class for that system.")

    def check(self) -> None:
        if self.kind == "local" and self.options:
            raise SettingError("options", "are for a batch system")


@contextmanager
def dask_cluster(scheduler: str | None, profile: str | None, jobs: int | None) -> Iterator[DaskCluster]:
    """Whatever is started here is stopped on leaving."""
    connect = partial(_joined, scheduler) if profile is None else partial(_started, *_read_profile(profile), jobs)
    resources = ExitStack()
    with dask.config.set(_DASK_SETTINGS), finally_even_if_stuck(resources.close):
        yield DaskCluster(connect, resources)


def _read_profile(name: str) -> tuple[Profile, Place]:
    if not Path(name).is_file() and (bundled("configs") / f"cluster/{name}.yaml").is_file():
        name = f"cluster/{name}.yaml"
    document = with_includes(read_document(find_config(name, Place(Path("--cluster")))))
    return parse_settings(Profile, document), document.places.get("options", document.place)


def _joined(address: str | None, resources: ExitStack) -> distributed.Client:
    try:
        return resources.enter_context(distributed.Client(address, set_as_default=False))
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise AsrkitError(
            f"cannot reach a Dask scheduler at {address}: {error}", cure="`dask scheduler` prints its address."
        ) from None


def _started(profile: Profile, place: Place, jobs: int | None, resources: ExitStack) -> distributed.Client:
    jobs = jobs or profile.jobs
    if profile.kind == "local":
        cluster = distributed.LocalCluster(
            n_workers=jobs or usable_cores(),
            threads_per_worker=1,
            host="127.0.0.1",
            memory_limit=None,
            preload=[_IGNORE_CTRL_C],
            dashboard_address=None,
            scheduler_kwargs=dict(_NO_DASHBOARD),
            silence_logs=logging.ERROR,
        )
        resources.callback(cluster.close)
    else:
        cluster = _queued(profile, place, jobs or 1, resources)
    return resources.enter_context(distributed.Client(cluster, set_as_default=False))


def _queued(profile: Profile, place: Place, jobs: int, resources: ExitStack) -> Any:
    import dask_jobqueue

    options = {"processes": 1, "silence_logs": "critical", **profile.options}
    options["scheduler_options"] = {**_NO_DASHBOARD, **options.get("scheduler_options", {})}
    if options.pop("security", True):
        options["security"] = _new_keys(resources)
    if "log_directory" in options:
        options["log_directory"] = str(Path(options["log_directory"]).expanduser().absolute())
    try:
        cluster = getattr(dask_jobqueue, f"{_CLASSES[profile.kind]}Cluster")(**options)
        resources.callback(cluster.close)
        cluster.sync(_keep_submitted, cluster, jobs)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = f"there is no command {error.filename}" if isinstance(error, FileNotFoundError) else str(error).strip()
        raise AsrkitError(f"cannot start jobs with {profile.kind}: {cause}", place) from None
    log.info("submitted %d jobs to %s", jobs, profile.kind)
    return cluster


def _new_keys(resources: ExitStack) -> distributed.Security:
    """The scheduler must listen on a network that others share, so only those who can read these files may join it."""
    folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix=".asrkit-keys-", dir=Path.cwd())))
    fresh, certificate, key = distributed.Security.temporary(), folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(fresh.tls_ca_file)
    key.write_text(fresh.tls_worker_key)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return distributed.Security(require_encryption=True, **files)


async def _keep_submitted(cluster: Any, jobs: int) -> None:
    """Scaling again replaces a job that has died, or has come to the end of its time."""
    cluster.scale(jobs=jobs)
    try:
        await cluster
        # Dask may only log a refusal. Awaiting the job itself raises it.
        for job in list(cluster.workers.values()):
            await job
    except Exception:
        for job in cluster.workers.values():
            if job.job_id is None:
                job.status = distributed.Status.failed  # or the cluster will not close
        raise
    cluster.periodic_callbacks["resubmit"] = timer = PeriodicCallback(partial(cluster.scale, jobs=jobs), _RESUBMIT_MS)
    timer.start()
