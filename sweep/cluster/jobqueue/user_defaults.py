"""The defaults that a user keeps for dask-jobqueue, usually in ~/.config/dask/jobqueue.yaml.

Only those that describe the site apply here. The others were written for other jobs.
"""

from dataclasses import replace
from typing import Any

import dask
from distributed.utils import get_ip_interface

from sweep.cluster.jobqueue.settings import Settings, one_line
from sweep.errors import InputError


def with_user_defaults(settings: Settings) -> tuple[Settings, list[str]]:
    """Fill in what the [cluster] table leaves open. Also returns notes. Raises InputError."""
    section = f"jobqueue.{settings.system.name}"

    def configured(key: str) -> Any:
        try:
            return dask.config.get(f"{section}.{key}", None)
        except TypeError:  # A file with only comments under a heading.
            return None

    keys = {"queue": ["queue"], "account": ["account", "project"]}
    keys |= {"local_directory": ["local-directory"], "lsf_units": ["lsf-units"]}
    if settings.system.has_resource_spec:
        keys["resource_spec"] = ["resource-spec"]
    taken: dict[str, Any] = {}
    for field, names in keys.items():
        value = next(filter(None, map(configured, names)), None)
        if value and getattr(settings, field) is None:
            try:
                taken[field] = one_line(str(value))
            except ValueError as error:
                raise InputError(f"{section}.{names[0]} in your jobqueue.yaml: {error}") from None
    notes = []
    if not settings.host and not settings.interface and (interface := configured("interface")):
        try:
            # Workers find their own end of that network, whatever they call it.
            taken["host"] = get_ip_interface(str(interface))
        except ValueError:
            notes.append(
                f"Note: {section} in your jobqueue.yaml names the interface {interface}, which "
                "this host does not have. The scheduler listens on the host's name instead."
            )
    if taken:
        listed = ", ".join(f"{field} = {value}" for field, value in taken.items())
        notes.append(f"Note: from {section} in your jobqueue.yaml, {listed}.")
    return replace(settings, **taken), notes
