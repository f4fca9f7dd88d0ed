"""Shares a factorisation among threads: first separate subtrees, then each large update.

Every front adds its children's updates in the tree's order, whoever made them and whenever, so
the factor has the same bits on any number of threads.
"""

import threading
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from ...kernels._factor.multifrontal import Pencil
from ...kernels._factor.pivoting import Pivoting
from ...kernels._factor.solves import Columns
from ...kernels._factor.tree import Tree, sum_subtrees
from ...results import Array
from ...runtime.threads import Team
from .limits import Abandoned, Limits, OverBudget
from .numeric import Breakdown, Elimination
from .symbolic import Sizes, sizes

# The least work, in multiplications, for each thread.
_WORTH_A_THREAD = 2e8
# What a front costs beyond its multiplications: in all, and for each of its entries.
_PER_FRONT, _PER_ENTRY = 5000.0, 40.0


class Task(NamedTuple):
    """Consecutive whole subtrees."""

    begin: int
    end: int
    sizes: Sizes
    work: float


class Schedule(NamedTuple):
    tree: Tree
    sizes: Sizes
    threads: int
    tasks: list[Task]

    @property
    def memory(self) -> int:
        """Peak bytes if no pivot is delayed; a bound on them if there are tasks."""
        space = self.sizes.total_bytes + sum(task.sizes.working_bytes for task in self.tasks)
        return space + sum(array.nbytes for array in self.tree) + 20 * len(self.tree.order)


def _tasks(tree: Tree, work: Array, threads: int) -> list[Task]:
    below, before = work.copy(), np.append(0.0, work.cumsum())
    sum_subtrees(tree.parent, below)
    largest = before[-1] / (3 * threads)
    on_top = np.append(below > largest, True)
    # Subtrees under the top are joined until they are about that large, or a top front intervenes.
    ends = np.flatnonzero(~on_top[:-1] & on_top[tree.parent]) + 1
    batch = 2 * before[ends] // largest
    ends = ends[on_top[ends] | (batch != np.append(batch[1:], -1))]
    under = np.flatnonzero(~on_top)
    begins = under[under.searchsorted(np.append(0, ends)[:-1])]
    shares = before[ends] - before[begins]
    return [
        Task(int(begins[k]), int(ends[k]), sizes(tree, begins[k], ends[k]), shares[k])
        for k in np.flatnonzero(shares > largest / 16)
    ]


def make_schedule(tree: Tree, threads: int, budget: float) -> Schedule:
    schedule = Schedule(tree, sizes(tree, 0, len(tree.parent)), 1, [])
    if threads == 1 or schedule.sizes.values < 1e5:
        return schedule
    width, height = np.diff(tree.first).astype(float), tree.height
    work = (width + height) ** 2 / 2 * _PER_ENTRY + _PER_FRONT
    work += width * (height * (height + width) + width**2 / 3) / 2
    threads = min(threads, int(work.sum() / _WORTH_A_THREAD))
    if threads < 2:
        return schedule
    shared = schedule._replace(threads=threads, tasks=_tasks(tree, work, threads))
    return shared if shared.memory <= budget else shared._replace(tasks=[])


def _run_tasks(
    schedule: Schedule, pencil: Pencil, pivoting: Pivoting | None, limits: Limits, team: Team
) -> dict[int, tuple[list[Columns], Array, Array]]:
    """By its first front, each task's columns of L and the stack that it leaves."""
    abandoned, results = threading.Event(), {}

    def run(task: Task) -> None:
        # A fixed share of the memory, so that timing cannot decide whether it is enough.
        share = limits.memory * task.sizes.total_bytes / schedule.memory
        try:
            own = Limits(share, limits.monitor, abandoned)
            elimination = Elimination(schedule.tree, pencil, pivoting, task.sizes, own)
            parts = elimination.run(task.begin, task.end, task.sizes)
            values, names = elimination.waiting()
            results[task.begin] = parts, values, names
        except Abandoned:
            pass
        except BaseException:
            abandoned.set()
            raise

    try:
        team.each(run, sorted(schedule.tasks, key=lambda task: -task.work))
    finally:
        abandoned.set()
    return results


def _eliminate(
    schedule: Schedule, pencil: Pencil, pivoting: Pivoting | None, limits: Limits, team: Team | None
) -> list[Columns]:
    tree, parts, done = schedule.tree, [], 0
    results = _run_tasks(schedule, pencil, pivoting, limits, team) if team else {}
    held = sum(array.nbytes for own, *_ in results.values() for part in own for array in part)
    top = Elimination(tree, pencil, pivoting, schedule.sizes, limits.less(held))
    for task in schedule.tasks:
        if done < task.begin:
            parts += top.run(done, task.begin, sizes(tree, done, task.begin), team)
        own, values, names = results.pop(task.begin)
        top.adopt(values, names)
        parts, done = parts + own, task.end
    count = len(tree.parent)
    parts += top.run(done, count, sizes(tree, done, count) if done else schedule.sizes, team)
    if len(top.waiting()[0]):  # the root found no pivot for these rows
        raise Breakdown
    return parts


def eliminate(
    schedule: Schedule, pencil: Pencil, pivoting: Pivoting | None, limits: Limits
) -> list[Columns]:
    """All the columns of L. Raises Breakdown."""
    if schedule.threads == 1:
        return _eliminate(schedule, pencil, pivoting, limits, None)
    with closing(Team(schedule.threads)) as team:
        if schedule.tasks:
            with suppress(OverBudget):  # delayed pivots may overfill a share but not the whole
                return _eliminate(schedule, pencil, pivoting, limits, team)
        return _eliminate(schedule._replace(tasks=[]), pencil, pivoting, limits, team)
