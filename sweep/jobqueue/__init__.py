"""Workers that run as jobs of SLURM, PBS, SGE or LSF, described by a [cluster] table."""

from sweep.jobqueue.client import jobqueue_client
from sweep.jobqueue.settings import worker_memory

__all__ = ["jobqueue_client", "worker_memory"]
