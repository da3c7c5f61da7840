"""SLURM. The reasons are those of https://slurm.schedmd.com/job_reason_codes.html."""

import math
import os
import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import cache
from typing import NamedTuple

from sweep.cluster.jobqueue.systems.base import (
    UNLESS_IT_GROWS,
    Call,
    JobId,
    NoAnswer,
    State,
    Status,
    System,
)

# Id, state, partitions, time limit, CPUs, name, reason. The parts of a job array have a suffix.
_FORMAT = "%i|%T|%P|%l|%C|%j|%r"
_ROW = re.compile(r"^ *(\d+)[^|\n]*\|(\w+)\|(.*?)\|(.*?)\|(\d+)\|(.*)\|(.*)$", re.MULTILINE)
_ENDED = {"COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "PREEMPTED", "NODE_FAIL"}
_ENDED |= {"BOOT_FAIL", "OUT_OF_MEMORY", "DEADLINE"}
_LAUNCH_FAILED = re.compile(r"requeued.(in.)?held|JobHoldMaxRequeue|JobLaunchFailure")
# Limits on one job. Those on a user, an account or a group pass as other jobs end, and
# PartitionNodeLimit may mean that nodes are down.
_ABOVE_A_PARTITIONS_LIMIT = re.compile(
    r"Partition(TimeLimit|Config)|(QOS|Assoc)Max\w+Per(Job|Node)|QOSMin|MaxMemPerLimit"
    r"|BadConstraints|(Account|QOS)NotAllowed"
)
_REFERS_TO_NOTHING = re.compile(r"DependencyNeverSatisfied|ReservationDeleted")
# A controller may give these for a valid job until its next backfill cycle, by default in 30 s.
_INVALID = re.compile(r"Invalid(Account|QOS)")
_INVALID_GRACE_SECONDS = 45


class _Row(NamedTuple):
    id: str
    state: str
    partitions: str
    time_limit: str
    cpus: str
    name: str
    reason: str


# For each partition, the seconds and the CPUs that it can give to one job on one node.
_Limits = dict[str, tuple[float, int]]


class Slurm(System):
    name = "slurm"
    cluster_class = "SLURMCluster"
    account_option = "account"
    directive_prefix = "#SBATCH"
    name_option = "-J|--job-name"
    submit_program = "sbatch"
    status_program = "squeue"
    cancel_program = "scancel"
    # The second form is that of --parsable.
    id_pattern = r"(?:Submitted batch job |^(?=\d+(?:;\S+)?$))(\d+)(?:(?: on cluster |;)(\S+))?"
    ignored_variables = ("SQUEUE_", "SCANCEL_", "SINFO_", "SBATCH_JOB_NAME", "SBATCH_WAIT")

    def statuses(self, call: Call, jobs: Sequence[JobId]) -> dict[JobId, Status]:
        answer = call(
            self.status_program,
            *_cluster_option(jobs),
            f"--user={os.getuid()}",  # The controller then sends only this user's jobs.
            "--noheader",
            "--states=all",
            f"--format={_FORMAT}",
            "--jobs=" + ",".join(job.id for job in jobs),
        )
        limits = cache(lambda: _partition_limits(call, jobs))
        rows = map(_Row._make, _ROW.findall(answer.stdout))
        listed = {row.id: _status(row, limits) for row in rows}
        other_output = re.sub(r"CLUSTER: \S+", "", _ROW.sub("", answer.stdout)).strip()
        is_clear = answer.ok and (listed or not other_output)
        if not is_clear and "Invalid job id" not in answer.stderr:
            raise NoAnswer(answer.text)
        return {job: listed.get(job.id, Status(State.ABSENT)) for job in jobs}

    def cancel_command(self, jobs: Sequence[JobId]) -> list[str]:
        return [self.cancel_program, *_cluster_option(jobs), *(job.id for job in jobs)]


def _cluster_option(jobs: Sequence[JobId]) -> list[str]:
    return [f"--clusters={jobs[0].cluster}"] if jobs[0].cluster else []


def _partition_limits(call: Call, jobs: Sequence[JobId]) -> _Limits:
    options = ["--all", "--exact", "--noheader", "--format=%R|%l|%c"]
    answer = call("sinfo", *_cluster_option(jobs), *options)
    rows = re.findall(r"^(\S+)\|(.*)\|(\d+)", answer.stdout, re.MULTILINE)
    rows.sort(key=lambda row: int(row[2]))  # The largest kind of node counts.
    return {partition: (_seconds(time), int(cpus)) for partition, time, cpus in rows}


def _seconds(time: str) -> float:
    """From [[days-]hours:]minutes:seconds. A word, such as "infinite", is no limit."""
    if not (found := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", time.strip())):
        return math.inf
    days, hours, minutes, seconds = map(int, found.groups(default="0"))
    return timedelta(days, seconds, hours=hours, minutes=minutes).total_seconds()


def _may_fit_any(row: _Row, limits: _Limits) -> bool:
    unknown = (math.inf, int(row.cpus))
    offers = (limits.get(partition, unknown) for partition in row.partitions.split(","))
    return any(_seconds(row.time_limit) <= time and int(row.cpus) <= cpus for time, cpus in offers)


def _has_empty_partition(row: _Row, limits: _Limits) -> bool:
    """Such a partition is there for dynamic nodes, which join it on demand."""
    return any(limits[name][1] == 0 for name in row.partitions.split(",") if name in limits)


def _status(row: _Row, limits: Callable[[], _Limits]) -> Status:
    state, name, reason = row.state, row.name, row.reason.strip()
    reason = "" if reason == "None" else reason
    if state in _ENDED:
        return Status(State.ENDED, f"{state} {reason}".strip(), name)
    if state == "RUNNING":
        return Status(State.RUNNING, name=name)
    if state in ("REQUEUE_HOLD", "SPECIAL_EXIT") or _LAUNCH_FAILED.search(reason):
        return Status(State.LAUNCH_FAILED, reason or state, name)
    if state == "COMPLETING":
        return Status(State.ENDING, reason, name)
    if reason == "PartitionConfig" and _has_empty_partition(row, limits()):
        return Status(State.WAITING, f"{reason}: no nodes yet; {UNLESS_IT_GROWS}", name)
    if _ABOVE_A_PARTITIONS_LIMIT.match(reason):
        # Of several partitions, the reason speaks only of the one that was tried last.
        if "," in row.partitions and _may_fit_any(row, limits()):
            return Status(State.WAITING, f"{reason} in one of {row.partitions}", name)
        return Status(State.UNSATISFIABLE, reason, name)
    if _REFERS_TO_NOTHING.match(reason):
        return Status(State.UNSATISFIABLE, reason, name)
    if _INVALID.match(reason):
        return Status(State.UNSATISFIABLE, reason, name, _INVALID_GRACE_SECONDS)
    return Status(State.WAITING, reason if state == "PENDING" else state, name)
