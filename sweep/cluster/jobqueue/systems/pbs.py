"""PBS Professional, OpenPBS and Torque."""

import re
from collections.abc import Sequence

from sweep.cluster.jobqueue.systems.base import (
    UNLESS_IT_GROWS,
    Call,
    JobId,
    NoAnswer,
    State,
    Status,
    System,
    has_option,
)

_GONE = re.compile(r"Unknown Job Id(?: Error)? (\d+)|(\d+)\S* Job has finished")
_ATTRIBUTE = re.compile(r"^ +(\S+) = (.*)$", re.MULTILINE)
_WAITING = {"H": "held", "W": "waiting for its start time", "S": "suspended", "U": "suspended"}


class Pbs(System):
    name = "pbs"
    cluster_class = "PBSCluster"
    account_option = "account"
    directive_prefix = "#PBS"
    name_option = "-N"
    submit_program = "qsub"
    status_program = "qstat"
    cancel_program = "qdel"
    id_pattern = r"^(\d+(?:\.\S+)?)$"  # With the server's name, by which commands find it.
    has_resource_spec = True

    def directives(self, header: Sequence[str], memory: int) -> list[str]:
        # PBS runs a script in the user's login shell, which may be csh.
        return [] if has_option(header, "-S") else ["-S /bin/bash"]

    def statuses(self, call: Call, jobs: Sequence[JobId]) -> dict[JobId, Status]:
        # It fails if any job has ended, and still describes the others.
        answer = call(self.status_program, "-f", *(job.id for job in jobs))
        found = {"".join(ids): Status(State.ABSENT) for ids in _GONE.findall(answer.text)}
        unwrapped = answer.stdout.replace("\n\t", "")
        _, *parts = re.split(r"^Job Id: *(\d+).*$", unwrapped, flags=re.MULTILINE)
        for number, attributes in zip(parts[::2], parts[1::2], strict=True):
            found[number] = _status(dict(_ATTRIBUTE.findall(attributes)))
        if not found:
            raise NoAnswer(answer.text)
        return {job: found[job.number] for job in jobs if job.number in found}


def _status(attributes: dict[str, str]) -> Status:
    state, name = attributes.get("job_state", ""), attributes.get("Job_Name")
    comment = attributes.get("comment", "")
    if state == "E":
        return Status(State.ENDING, comment, name)
    if state in ("C", "F"):
        return Status(State.ENDED, comment, name)
    if state == "R":
        return Status(State.RUNNING, name=name)
    if "Can Never Run" in comment:  # on the nodes that are there now
        return Status(State.WAITING, f"{comment}; {UNLESS_IT_GROWS}", name)
    if "too many failed attempts" in comment:
        return Status(State.LAUNCH_FAILED, comment, name)
    return Status(State.WAITING, ": ".join(filter(None, [_WAITING.get(state), comment])), name)
