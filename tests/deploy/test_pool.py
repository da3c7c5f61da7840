"""Scaling and replacement, on a clock of our own and with shell scripts in place of a queue."""

import os

import pytest

from sweep.cluster.jobqueue.batch_queue import BatchQueue
from sweep.cluster.jobqueue.pool import Activity, JobPool
from sweep.cluster.jobqueue.settings import read_settings
from sweep.errors import InputError, RunError
from tests.deploy.fake_queue import FakeSlurm


class Run:
    def __init__(self, folder, **table):
        table |= {"type": "slurm", "cores": 2, "memory": "2GB", "walltime": "1h"}
        self.time, self.retired, self.said = 0, [], []
        settings = read_settings(table)
        queue = BatchQueue(settings.system, "ours", folder, os.environ, self.said.append)
        self.pool = JobPool(settings, queue, lambda *_: "#SBATCH -J ours", folder, self.said.append)
        self.pool.start(0)

    def steps(self, count, tasks=9, busy=(), idle=(), finished=0, erred=0, seconds=1):
        workers = {f"job{job}": job in busy for job in (*busy, *idle)}
        for _ in range(count):
            self.time += seconds
            activity = Activity(self.time, tasks, finished, workers, erred)
            self.pool.adjust(activity, self.retired.extend)

    def times_said(self, text):
        return sum(text in message for message in self.said)


@pytest.fixture(autouse=True)
def slurm(tmp_path, monkeypatch):
    return FakeSlurm(tmp_path / "queue", monkeypatch)


def test_jobs_follow_the_work_within_their_limits(tmp_path, slurm):
    run = Run(tmp_path, minimum_jobs=1, maximum_jobs=4)
    run.steps(6, tasks=3)
    assert slurm.jobs == [1, 2]
    run.steps(6, tasks=100, busy=[1, 2])
    assert slurm.jobs == [1, 2, 3, 4]
    run.steps(6, tasks=1, busy=[2], idle=[1])
    assert slurm.jobs == [1, 2, 3, 4]
    run.steps(6, tasks=1, busy=[2], idle=[1], seconds=30)
    assert (slurm.jobs, run.retired) == ([2], ["job4", "job3", "job1"])
    run.steps(6, tasks=0, idle=[2], seconds=30)
    assert slurm.jobs == [2]
    run.pool.cancel_all(run.time)
    assert not slurm.jobs


def test_many_waiting_jobs_cost_few_queries(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=50)
    run.steps(120, tasks=999, seconds=0.5)
    assert len(slurm.jobs) == 50
    assert len(slurm.calls("squeue")) <= 12
    run.steps(600, tasks=999)
    before = len(slurm.calls("squeue"))
    run.steps(600, tasks=999)
    assert len(slurm.calls("squeue")) - before == 10


@pytest.mark.parametrize(
    "reason",
    [
        "Priority",
        "JobHeldUser",
        "QOSMaxCpuPerUserLimit",
        "AssocMaxJobsLimit",
        "QOSGrpCPUMinutesLimit",
        "PartitionNodeLimit",
        "ReqNodeNotAvail, Reserved for maintenance",
    ],
)
def test_a_job_may_wait_for_days_and_its_reason_is_shown(tmp_path, slurm, reason):
    run = Run(tmp_path)
    slurm.set(1, reason=reason)
    run.steps(4, seconds=10)
    assert run.said == [f"Waiting for 1 job ({reason})."]
    run.steps(2, seconds=86400)
    assert (slurm.jobs, run.times_said(reason)) == ([1], 3)


def test_new_reasons_are_shown_while_other_jobs_work(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=3)
    slurm.set(1, "RUNNING")
    run.steps(3, busy=[1], seconds=60)
    slurm.set(3, "SUSPENDED")
    run.steps(20, busy=[1, 3], seconds=60)
    assert run.said == [
        "Waiting for 1 job (Priority).",
        "Waiting for 1 job (SUSPENDED), 1 job (Priority).",
    ]


@pytest.mark.parametrize(
    "reason",
    [
        "PartitionConfig",
        "PartitionTimeLimit",
        "QOSMaxCpuPerJobLimit",
        "QOSMaxWallDurationPerJobLimit",
        "AssocMaxMemPerNode",
        "QOSMinCpuNotSatisfied",
        "MaxMemPerLimit",
        "BadConstraints",
        "InvalidAccount",
        "InvalidQOS",
        "AccountNotAllowed",
        "DependencyNeverSatisfied",
    ],
)
def test_a_final_reason_ends_the_run(tmp_path, slurm, reason):
    run = Run(tmp_path)
    slurm.set(1, reason=reason)
    with pytest.raises(RunError, match=rf"job 1 can never start \({reason}\)"):
        run.steps(90)


def test_a_final_reason_must_last_and_spares_the_jobs_that_work(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=2)
    slurm.set(1, reason="InvalidAccount")
    run.steps(35)
    slurm.set(1, "RUNNING")
    slurm.set(2, reason="PartitionTimeLimit")
    run.steps(5, busy=[1], seconds=60)
    slurm.end(1)
    with pytest.raises(RunError, match="PartitionTimeLimit"):
        run.steps(1, seconds=60)


def test_a_limit_of_one_partition_is_not_final_for_a_job_that_has_another(tmp_path, slurm):
    run = Run(tmp_path)
    slurm.set(1, reason="PartitionTimeLimit", partitions="short,long")
    run.steps(5, seconds=60)
    assert run.said == ["Waiting for 1 job (PartitionTimeLimit in one of short,long)."]
    slurm.set(1, reason="PartitionTimeLimit", partitions="short,tiny")
    with pytest.raises(RunError, match="can never start"):
        run.steps(2, seconds=60)


def test_a_partition_without_nodes_may_yet_get_some(tmp_path, slurm):
    slurm.set_command("sinfo", "echo 'main|infinite|0'")  # as SLURM 22.05 answers
    run = Run(tmp_path)
    slurm.set(1, reason="PartitionConfig")
    run.steps(2, seconds=3600)
    assert (slurm.jobs, run.times_said("in case the cluster grows")) == ([1], 2)


def test_a_job_that_is_held_after_a_failed_launch_is_replaced_but_not_for_ever(tmp_path, slurm):
    run = Run(tmp_path)
    with pytest.raises(RunError, match="could not be launched .launch failed requeued held"):
        for job in range(1, 4):
            assert slurm.jobs == [job]
            slurm.set(job, reason="launch failed requeued held")
            run.steps(1, seconds=60)
    assert (job, slurm.jobs, run.times_said("requeued held")) == (3, [], 1)


def test_jobs_are_replaced_for_as_long_as_tasks_finish(tmp_path, slurm):
    run = Run(tmp_path)
    for job in range(1, 6):
        run.steps(1, busy=[job], finished=job)
        slurm.end(job)
        run.steps(1, finished=job, seconds=10)
        assert slurm.jobs == [job + 1]


def test_after_failed_starts_one_job_goes_first(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=4)
    run.steps(4, tasks=99)
    slurm.end(1, 2, 3, 4)
    run.steps(8, tasks=99, seconds=5)
    assert slurm.jobs == [5]
    run.steps(3, tasks=99, busy=[5])
    assert slurm.jobs == [5, 6, 7, 8]


def test_the_cause_of_a_failed_start_is_picked_from_the_logs(tmp_path, slurm):
    stamp = "2026-01-05 10:00:00,123 - distributed.nanny"
    frames = ['  File "nanny.py", line 1, in start', "    await self.listen()"] * 20
    cause = "ValueError: 'ib0' is not a valid network interface"
    log = ["Traceback (most recent call last):", *frames, cause, "", *frames]
    (tmp_path / "job3.log").write_text("\n".join(log + [f"{stamp} - INFO - Closing"] * 20))
    (tmp_path / "slurm-3.out").write_text("slurmstepd: error: Detected 1 oom-kill event(s)")
    run = Run(tmp_path)
    with pytest.raises(RunError, match="without bringing a worker") as error:
        for job in range(1, 4):
            slurm.end(job)
            run.steps(1, seconds=10)
    quoted = [line.strip() for line in str(error.value).splitlines() if line.startswith(" ")]
    assert quoted == [cause, "slurmstepd: error: Detected 1 oom-kill event(s)"]


@pytest.mark.parametrize(("erred", "jobs"), [(0, 3), (1, 10)])
def test_jobs_that_finish_no_task_are_not_replaced_for_ever(tmp_path, slurm, erred, jobs):
    run = Run(tmp_path)
    with pytest.raises(RunError, match=f"(?s)^{jobs} jobs.*may need more than the walltime"):
        for job in range(1, 20):
            run.steps(1, tasks=1, busy=[job], erred=erred * job)
            slurm.end(job)
            run.steps(1, tasks=1, erred=erred * job, seconds=10)
    assert job == jobs


def test_a_broken_node_neither_stops_the_others_nor_burns_job_after_job(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=5)
    slurm.set(1, "RUNNING")
    run.steps(4, tasks=99, busy=[1])
    for _ in range(60):  # two hours
        slurm.end(*slurm.jobs[1:])
        run.steps(1, tasks=99, busy=[1], seconds=120)
    assert 5 < len(slurm.calls("sbatch")) <= 5 + 7  # after 1, 2, 4, ... minutes
    assert run.times_said("brought no worker") == 1


@pytest.mark.parametrize("workers", [[1], []])
def test_a_job_that_hangs_without_workers_is_replaced(tmp_path, slurm, workers):
    run = Run(tmp_path)
    slurm.set(1, "RUNNING")
    run.steps(1, busy=workers)
    run.steps(10, seconds=110)
    assert slurm.jobs == [2]


def test_a_full_queue_is_tried_again_with_one_warning(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=2)
    (slurm.folder / "full").touch()
    run.steps(5, busy=[1], seconds=100)
    assert run.times_said("too many jobs") == 1
    (slurm.folder / "full").unlink()
    run.steps(1, busy=[1], seconds=100)
    assert slurm.jobs == [1, 2]


def test_a_queue_that_takes_no_job_is_an_error(tmp_path, slurm):
    run = Run(tmp_path)
    (slurm.folder / "full").touch()
    slurm.end(1)
    with pytest.raises(RunError, match="too many jobs"):
        run.steps(5, seconds=100)
    with pytest.raises(InputError, match="too many jobs"):
        Run(tmp_path)


def test_jobs_on_another_cluster_are_followed_and_cancelled_there(tmp_path, slurm):
    (slurm.folder / "suffix").write_text(" on cluster other")
    run = Run(tmp_path, maximum_jobs=2)
    (slurm.folder / "suffix").write_text(" on cluster third")
    run.steps(10, tasks=9)
    run.pool.cancel_all(run.time)
    assert all("--clusters=" in call for call in slurm.calls("squeue"))
    assert slurm.calls("scancel") == ["scancel --clusters=other 1", "scancel --clusters=third 2"]


def test_an_id_that_has_ended_or_has_another_name_is_never_cancelled(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=4)
    run.steps(3, tasks=99)
    slurm.set(1, "RUNNING", name="thesis")
    slurm.end(2)
    run.steps(1, tasks=99, busy=[3], seconds=5)
    assert run.times_said("may not be ours and was not cancelled (it has the name thesis") == 1
    slurm.set(4, "RUNNING", name="thesis")
    run.pool.cancel_all(run.time)
    assert slurm.calls("scancel") == ["scancel 3"]


@pytest.mark.parametrize(("seconds", "cancelled"), [(60, True), (3600, False)])
def test_a_silent_queue_ends_no_job_and_old_ids_are_not_trusted(
    tmp_path, slurm, seconds, cancelled
):
    run = Run(tmp_path)
    (slurm.folder / "down").touch()
    run.steps(3, seconds=seconds)
    assert (slurm.jobs, run.times_said("Unable to contact")) == ([1], 1)
    run.pool.cancel_all(run.time)
    assert (slurm.jobs == [], run.times_said("run: scancel 1") == 0) == (cancelled, cancelled)


def test_while_the_queue_is_silent_workers_and_logs_speak_for_their_jobs(tmp_path, slurm):
    run = Run(tmp_path, maximum_jobs=2)
    (slurm.folder / "down").touch()
    (tmp_path / "job2.log").touch()
    run.steps(3, busy=[1], seconds=3600)
    assert run.times_said("ran for 15 minutes without a worker") == 1
    run.pool.cancel_all(run.time)
    assert slurm.calls("scancel") == ["scancel 1"]


def test_a_job_that_is_ending_is_cancelled_since_it_may_be_requeued(tmp_path, slurm):
    run = Run(tmp_path)
    run.steps(1, busy=[1])
    slurm.set(1, "COMPLETING")
    run.steps(1, seconds=10)
    assert slurm.jobs == [2]


def test_jobs_that_could_not_be_cancelled_are_named(tmp_path, slurm):
    run = Run(tmp_path)
    slurm.set_command("scancel", "exit 1")
    run.pool.cancel_all(0)
    assert run.times_said("run: scancel 1") == 1
