"""What running a whole plan will take, by the cost model."""

import heapq
import math
from collections import Counter

from dask.utils import format_bytes

from sweep.cluster.connect import ClusterChoice
from sweep.execution.calls import call_sentences
from sweep.execution.packing import planned_sizes
from sweep.inputs.records import source_notes
from sweep.plan import Plan
from sweep.text import counted, duration_text

# Starting the driver and the workers, and one process with its libraries and caches.
_STARTUP_SECONDS = 5.0
PROCESS_BYTES = 400 * 2**20
_SECONDS_PER_TASK = 0.005
_REASONS = 10


def forecast_lines(plan: Plan, choice: ClusterChoice) -> list[str]:
    seeds = len(plan.spec.seeds.values)
    skipped = Counter(cell.reason for cell in plan.cells if cell.cell is None)
    at_most = "at most " if plan.spec.seeds.target else ""
    lines = [
        f"Cells:        {len(plan.cells):,} ({skipped.total():,} skipped)",
        f"Trials:       {at_most}{(len(plan.cells) - skipped.total()) * seeds:,}",
    ]
    if plan.groups:
        lines += _cost_lines(plan, choice, seeds, at_most)
    lines += [f"Function:     {sentence}" for sentence in call_sentences(plan)]
    for reason, cells in skipped.most_common(_REASONS):
        lines.append(f"Skipped:      {counted(cells, 'cell')}: {reason}")
    return lines + plan.notes + source_notes(plan.sources)


def _cost_lines(plan: Plan, choice: ClusterChoice, seeds: int, at_most: str) -> list[str]:
    groups, cores = plan.groups + plan.searches, choice.local_cores
    sizes = planned_sizes({group: group.solves(seeds) for group in groups}, cores)
    tasks = {group: math.ceil(group.solves(seeds) / sizes[group]) for group in groups}
    work = sum(group.seconds(seeds) + _SECONDS_PER_TASK * tasks[group] for group in groups)
    largest = max(groups, key=lambda group: group.cost.bytes)
    memory = f"{format_bytes(largest.cost.bytes + PROCESS_BYTES)} a worker"
    time = f"{duration_text(work)} of one core's work"
    if choice.is_local:
        each = (group.cost.bytes for group in groups for _ in range(min(cores, tasks[group])))
        side_by_side = heapq.nlargest(cores, each)
        budget = max(side_by_side[0], int(choice.local_budget))
        total = min(sum(side_by_side), budget) + (len(side_by_side) + 2) * PROCESS_BYTES
        memory = f"{format_bytes(total)} in all, {memory}"
        wall = duration_text(_STARTUP_SECONDS + work / cores)
        time = f"{wall} on {counted(cores, 'core')} ({time})"
    return [
        f"Solves:       {at_most}{sum(group.solves(seeds) for group in plan.groups):,}",
        *[f"Searches:     {at_most}{len(plan.searches) * seeds:,}"] * bool(plan.searches),
        f"Tasks:        {at_most}{sum(tasks.values()):,}",
        f"Peak memory:  {memory}",
        f"Rough time:   {at_most}{time}",
        f"Slowest:      {groups[0].members[0].labels}",
    ]
