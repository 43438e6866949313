"""A real Dask scheduler with two worker processes, all on loopback."""

import subprocess
import sys

import psutil
import pytest
from distributed import Client, LocalCluster

import fdir
from tests.fdir.shell import ENVIRONMENT, PATIENCE

pytestmark = pytest.mark.usefixtures("unplotted")


def test_a_worker_is_killed_and_the_results_are_the_same(study, tmp_path):
    expected = study(output="alone")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += [f"--local-directory={tmp_path}"]
        workers = [
            subprocess.Popen([*command, f"--name={n}"], env=ENVIRONMENT, stderr=subprocess.DEVNULL) for n in "01"
        ]
        killed = []

        def kill_a_busy_worker(stage, done, total):
            busy = [each.name for each in list(cluster.scheduler.workers.values()) if each.processing]
            if done and busy and not killed:
                killed.append(workers[int(busy[0])])
                killed[0].kill()

        try:
            with Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=PATIENCE)
            result = study(scheduler=cluster.scheduler_address, progress=kill_a_busy_worker)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert killed
    assert (result.cases, result.warnings, result.parts_reused) == (expected.cases, [], 0)


def test_the_local_cluster_listens_on_loopback_only(study):
    hosts = set()

    def look(stage, done, total):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            hosts.update(each.laddr.ip for each in process.net_connections() if each.status == "LISTEN")

    assert study(workers=1, progress=look).cases == study(output="alone").cases
    assert hosts == {"127.0.0.1"}


def test_workers_and_a_scheduler_exclude_each_other(study):
    with pytest.raises(fdir.ModelError, match="not both"):
        study(workers=2, scheduler="unused://")
