"""What differs between queueing systems, beyond the job headers that dask-jobqueue writes."""

import enum
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# For a request that no present node can meet. The queue does not say whether more will come.
UNLESS_IT_GROWS = "waiting in case the cluster grows; if it cannot, stop and change [cluster]"


class JobId(NamedTuple):
    """An id means nothing without the cluster that gave it, which is None for the local one."""

    id: str
    cluster: str | None = None

    def __str__(self) -> str:
        return f"{self.id} on cluster {self.cluster}" if self.cluster else self.id

    @property
    def number(self) -> str:
        """The id without the name of PBS's server."""
        return self.id.partition(".")[0]


class State(enum.Enum):
    """What a queue's own states and reasons mean for a run."""

    WAITING = enum.auto()  # pending, held by a person, or suspended
    RUNNING = enum.auto()
    UNSATISFIABLE = enum.auto()  # No job with this request can start.
    LAUNCH_FAILED = enum.auto()  # This job stays held, but another may start.
    ENDING = enum.auto()  # The queue may yet put it back in line.
    ENDED = enum.auto()
    ABSENT = enum.auto()  # The queue has no job with this id.
    FOREIGN = enum.auto()  # The id belongs to a job with another name.


@dataclass(frozen=True)
class Status:
    """A queue's answer about one job."""

    state: State
    reason: str = ""  # in the queue's own words
    name: str | None = None
    grace_seconds: float = 10  # for which UNSATISFIABLE must last to be believed


class Answer(NamedTuple):
    """The outcome of one of the queue's commands."""

    ok: bool
    stdout: str
    stderr: str

    @property
    def text(self) -> str:
        return f"{self.stdout.strip()}\n{self.stderr.strip()}".strip()


Call = Callable[..., Answer]  # runs the command that its arguments spell


class NoAnswer(Exception):
    """The queue did not say how its jobs are. The argument is what it said instead."""


class System(ABC):
    """The commands of one queueing system, and how to read their answers."""

    name: str  # also its section in jobqueue.yaml
    cluster_class: str  # in dask_jobqueue
    account_option: str  # dask-jobqueue's name for the account
    directive_prefix: str
    name_option: str  # a pattern for the option that names a job
    submit_program: str
    status_program: str
    cancel_program: str
    id_pattern: str  # in the answer to a submission; groups: the id, and perhaps the cluster
    # A user's defaults for these commands may hide our jobs, or change the answers.
    ignored_variables: tuple[str, ...] = ()  # prefixes
    walltime_format = "{hours:02}:{minutes:02}:{seconds:02}"
    has_resource_spec = False
    cores_directive: str | None = None  # where only the site knows how to ask for several cores

    @abstractmethod
    def statuses(self, call: Call, jobs: Sequence[JobId]) -> dict[JobId, Status]:
        """Ask about all `jobs`, of one cluster, at once. Raises NoAnswer."""

    def directives(self, header: Sequence[str], memory: int) -> list[str]:
        """What a job of `memory` bytes needs beyond the directives of `header`, without prefix."""
        return []

    def cancel_command(self, jobs: Sequence[JobId]) -> list[str]:
        """For `jobs` of one cluster."""
        return [self.cancel_program, *(job.id for job in jobs)]

    def submitted(self, answer: Answer) -> JobId | None:
        """The job that an answer to a submission names, unless that is in doubt."""
        for text in (answer.stdout, answer.stderr):
            matches = re.finditer(self.id_pattern, text, re.MULTILINE)
            if jobs := {JobId(*match.groups()) for match in matches}:
                return jobs.pop() if len(jobs) == 1 else None
        return None

    def job_name(self, header: Sequence[str]) -> str | None:
        """The name that these directives give a job: ours, unless a later one overrides it."""
        value = r"""[ =]*(?:"([^"]*)"|'([^']*)'|(\S+))"""
        names = re.findall(rf"(?:^|\s)(?:{self.name_option}){value}", "\n".join(header))
        return "".join(names[-1]) if names else None


def has_option(header: Sequence[str], *options: str) -> bool:
    """Whether one of the directives uses one of `options`."""
    return any(word in options for directive in header for word in directive.split())
