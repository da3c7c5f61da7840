"""Reading the queues' answers. The samples are written after their manuals, not recorded."""

import pytest

from sweep.cluster.jobqueue.systems import SYSTEMS
from sweep.cluster.jobqueue.systems.base import Answer, JobId, NoAnswer, State

PBS = """Job Id: 1.head.example.org
    Job_Name = ours
    job_state = Q
    comment = Can Never Run: Insufficient amount of resource: ncpus (R: 128 A:
\t 64 T: 64)

Job Id: 2.head.example.org
    Job_Name = ours
    job_state = Q
    comment = Not Running: Insufficient amount of resource: mem

Job Id: 3.head.example.org
    Job_Name = ours
    job_state = H
    comment = job held, too many failed attempts to run

Job Id: 4.head.example.org
    Job_Name = ours
    job_state = R
    comment = Job run at Mon Jan 05 at 10:00 on (node1:ncpus=16)

Job Id: 5.head.example.org
    Job_Name = ours
    job_state = C
"""
PBS_ERRORS = """qstat: Unknown Job Id 6.head
qstat: 7.head Job has finished, use -x or -H to obtain historical job information
"""
SGE_JOB = (
    "<job_list><JB_job_number>{}</JB_job_number><JB_name>ours</JB_name><state>{}</state></job_list>"
)
SGE_LIST = "<?xml version='1.0'?><job_info><queue_info>{}</queue_info></job_info>".format(
    "".join(SGE_JOB.format(*job) for job in enumerate(["qw", "Eqw", "hqw", "r", "dr", "S"], 1))
)
SGE_DETAILS = """==============================================================
job_number:                 1
job_name:                   ours
scheduling info:            queue instance "all.q@node1" dropped because it is full
                            cannot run in PE "smp" because it only offers 0 slots
==============================================================
job_number:                 2
error reason          1:      can't chdir to /scratch/gone: No such file or directory
scheduling info:            Job is in error state
"""
LSF = """1|PEND|ours|Job's requirements for reserving resource (mem) not satisfied: 4 hosts;
2|PEND|ours|Dependency condition invalid or never satisfied;
3|PSUSP|ours|The job's pre-exec command exited with non-zero status;
4|RUN|ours|-
5|EXIT|ours|-
6|SSUSP|ours|-
"""
ANSWERS = {
    "pbs": [Answer(False, PBS, PBS_ERRORS)],
    "sge": [Answer(True, SGE_LIST, ""), Answer(True, SGE_DETAILS, "")],
    "lsf": [Answer(False, LSF, "Job <7> is not found\n")],
}
EXPECTED = {
    "pbs": [
        (
            State.WAITING,
            "Can Never Run: Insufficient amount of resource: ncpus (R: 128 A: 64 T: 64); "
            "waiting in case the cluster grows; if it cannot, stop and change [cluster]",
        ),
        (State.WAITING, "Not Running: Insufficient amount of resource: mem"),
        (State.LAUNCH_FAILED, "job held, too many failed attempts to run"),
        (State.RUNNING, ""),
        (State.ENDED, ""),
        (State.ABSENT, ""),
        (State.ABSENT, ""),
    ],
    "sge": [
        (State.WAITING, 'cannot run in PE "smp" because it only offers 0 slots'),
        (State.LAUNCH_FAILED, "can't chdir to /scratch/gone: No such file or directory"),
        (State.WAITING, "held"),
        (State.RUNNING, ""),
        (State.ENDED, "deleted"),
        (State.WAITING, "suspended"),
        (State.ABSENT, ""),
    ],
    "lsf": [
        (State.WAITING, "Job's requirements for reserving resource (mem) not satisfied: 4 hosts"),
        (State.UNSATISFIABLE, "Dependency condition invalid or never satisfied"),
        (State.LAUNCH_FAILED, "The job's pre-exec command exited with non-zero status"),
        (State.RUNNING, ""),
        (State.ENDED, "EXIT"),
        (State.WAITING, "suspended"),
        (State.ABSENT, ""),
    ],
}


@pytest.mark.parametrize("system", ANSWERS)
def test_one_query_gives_the_state_and_the_reason_of_every_job(system):
    jobs = [JobId(f"{number}.head" if system == "pbs" else str(number)) for number in range(1, 8)]
    answers = iter(ANSWERS[system])
    statuses = SYSTEMS[system].statuses(lambda *command: next(answers), jobs)
    assert [(statuses[job].state, statuses[job].reason) for job in jobs] == EXPECTED[system]
    assert statuses[jobs[0]].name == "ours"


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("answer", [Answer(False, "", "no server"), Answer(True, "no server", "")])
def test_a_queue_that_does_not_answer_has_not_ended_the_jobs(system, answer):
    with pytest.raises(NoAnswer, match="no server"):
        SYSTEMS[system].statuses(lambda *command: answer, [JobId("1")])


@pytest.mark.parametrize(
    ("system", "answer", "job"),
    [
        ("slurm", "Submitted batch job 81", JobId("81")),
        ("slurm", "Submitted batch job 81 on cluster c2", JobId("81", "c2")),
        ("slurm", "81;c2", JobId("81", "c2")),
        ("pbs", "81.server1.example.org", JobId("81.server1.example.org")),
        ("pbs", "2026\n81.server1", None),
        ("sge", 'Your job 81 ("lsq-sweep") has been submitted', JobId("81")),
        ("lsf", "Job <81> is submitted to default queue <normal>.", JobId("81")),
    ],
)
def test_a_sites_banner_is_not_taken_for_the_job_id(system, answer, job):
    banner = "12 nodes are down until 2 May\n"
    assert SYSTEMS[system].submitted(Answer(True, banner + answer, "7\n")) == job


@pytest.mark.parametrize(
    ("system", "header", "name"),
    [
        ("slurm", ["-J ours", "--mem=1G"], "ours"),
        ("slurm", ["-J ours", "--qos=low --job-name='my sweep'"], "my sweep"),
        ("slurm", ["--mem=1G"], None),
        ("pbs", ["-N ours", "-N mine"], "mine"),
        ("lsf", ["-J ours", '-Jd "a description"'], "ours"),
    ],
)
def test_a_user_may_name_the_jobs(system, header, name):
    assert SYSTEMS[system].job_name(header) == name
