"""Runs plans: compute the chunks, estimate, and refine until the tolerances are met."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from volkern.devices import open_device
from volkern.devices.device import Floats, Workload
from volkern.executors import Executor, watch
from volkern.executors.threads import Threads
from volkern.methods.method import GREEK_SHARE, Plan, Strand, StrandedPlan
from volkern.methods.valuation import Result
from volkern.solve.controller import Need, next_growth
from volkern.solve.problem import Problem
from volkern.solve.reference import with_reference


class _Group(NamedTuple):
    """Problems that share one plan, by their places in the caller's list."""

    problems: dict[int, Problem]
    executor: Executor
    backend: str
    """The back end that answers name. Formulas run on the calling thread under any."""

    @property
    def first(self) -> Problem:
        return next(iter(self.problems.values()))


def solve(problems: Sequence[Problem], executor: Executor) -> list[Result]:
    """Solves the problems, and gives a result for each, in order."""
    references = [problem.reference for problem in problems if problem.reference]
    every = *problems, *references
    pieces = [problem.pieces for problem in every]
    solved = iter(_run_together(list(itertools.chain(*pieces)), executor))
    results = [
        problem.joined([next(solved) for _ in its_pieces])
        for problem, its_pieces in zip(every, pieces, strict=True)
    ]
    checks = iter(results[len(problems) :])
    return [
        with_reference(problem, result, next(checks)) if problem.reference else result
        for problem, result in zip(problems, results, strict=False)
    ]


def _parallel_work(problems: Mapping[int, Problem]) -> float:
    return sum(problem.parallel_work() for problem in problems.values())


def _groups(problems: Sequence[Problem], executor: Executor) -> Iterator[_Group]:
    """Sorts the problems into groups that can share a plan, each with the device that suits it."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for place, problem in enumerate(problems):
        shared = problem.method.plan, problem.method.sharing(problem.valuation)
        alike[problem.resume.plan if problem.resume else shared].append(place)
    for places in alike.values():
        method = problems[places[0]].method
        for start in range(0, len(places), method.group_size):
            members = {
                place: problems[place] for place in places[start : start + method.group_size]
            }
            suited = executor.suited(method.workload, functools.partial(_parallel_work, members))
            runner = (
                Threads(open_device("cpu"), 1) if method.workload is Workload.FORMULA else suited
            )
            yield _Group(members, runner, suited.device.name)


def _run_together(problems: Sequence[Problem], executor: Executor) -> list[Result]:
    """Runs the problems in groups that share a plan. Groups run side by side, since one alone may
    have too few chunks for all the workers."""
    groups, results = list(_groups(problems, executor)), dict[int, Result]()
    heavy = [group for group in groups if group.executor.count > 1]
    if len(heavy) > 1:
        count = min(heavy[0].executor.count, 64)
        with ThreadPoolExecutor(count) as pool, watch.Delegated(pool) as threads:
            with watch.part(0, 0):
                futures = [threads.submit(_refine, group) for group in heavy]
            for future in futures:
                results |= future.result()
                watch.report(len(results) / len(problems))
    for group in (group for group in groups if next(iter(group.problems)) not in results):
        done, total = len(results), len(problems)
        with watch.part(done / total, (done + len(group.problems)) / total):
            results |= _refine(group)
            watch.report(1)
    return [results[place] for place in range(len(problems))]


def _refine(group: _Group) -> dict[int, Result]:
    """Runs a group's plan, and grows it for the problems that miss their tolerances, until all
    meet them or no round within their budgets would help."""
    (problems, executor, backend), method = group, group.first.method
    places, results, alone = list(problems), {}, len(problems) == 1
    valuations, resume = [problem.valuation for problem in problems.values()], group.first.resume
    states = [problem.resume.state for problem in problems.values() if problem.resume]
    plan: Plan | None = resume.plan(states) if resume else method.plan(valuations, executor.device)
    # Each valuation's work is its own, so that a hard one cannot spend that of a whole batch.
    budgets = {place: method.budget(problem.valuation) for place, problem in problems.items()}
    while plan:
        for chunks in plan.rounds():
            for outcome in executor.map(chunks):
                plan.merge(outcome)
                if watch.wants_estimate() and (interim := method.interim(plan)):
                    _report_progress(group.first, *interim, alone=alone)
        unmet = {}
        for i, (place, result) in enumerate(zip(places, plan.results(), strict=True)):
            problem, results[place] = problems[place], result
            allowed = problem.share * problem.valuation.allowed(result.values)
            if result.provisional or (result.errors > allowed).any():
                unmet[i] = allowed
        if not (places := [places[i] for i in unmet]):
            break
        if isinstance(plan, StrandedPlan):
            missed = zip(plan.keep(list(unmet)), places, unmet.values(), strict=True)
            grew = [
                _grow_apart(strands, results[place], allowed, budgets[place])
                for strands, place, allowed in missed
            ]
            plan = plan if any(grew) else None
        else:
            budget = sum(budgets[place] for place in places)
            plan, work = _grown(plan, unmet, [results[place] for place in places], budget)
            budgets = {place: budgets[place] - work / len(places) for place in places}
        if plan:
            _report_progress(problems[places[0]], 0, results[places[0]], alone=alone)
    for result in results.values():
        watch.count_paths(result.details.get("paths", 0))
    device = executor.device
    card = {"hardware": device.hardware} if device.concurrent else {}
    return {
        place: replace(result, backend=backend, details=result.details | card)
        for place, result in results.items()
    }


def _grown(
    plan: Plan, allowed: dict[int, Floats], results: Sequence[Result], budget: float
) -> tuple[Plan | None, float]:
    """The next plan for the valuations at some places, if one would help, and its work."""
    kept, work = list(allowed), functools.partial(plan.work, list(allowed))
    needs = [Need(result.terms, allowed[i]) for i, result in zip(kept, results, strict=True)]
    growth = next_growth(needs, plan.sizes(), work, budget)
    if growth is None and not any(result.provisional for result in results):
        return None, 0.0
    spent = work(growth or {})
    return plan.grown(kept, growth or {}), spent


def _grow_apart(strands: Sequence[Strand], result: Result, allowed: Floats, limit: float) -> bool:
    """Grows each output that misses its tolerance, and says whether any has more to do."""
    growths = {}
    for output, strand in enumerate(strands):
        growth = None
        if result.errors[output] > allowed[output]:
            need = Need(strand.terms(), allowed[output : output + 1])
            budget = limit * (GREEK_SHARE if output else 1) - strand.discarded
            growth = next_growth([need], strand.sizes(), strand.work, budget, adding=True)
        if growth or strand.provisional:
            growths[output] = growth or {}
    for output, growth in growths.items():
        strands[output].grow(growth)
    return bool(growths)


def _report_progress(problem: Problem, share: float, result: Result, *, alone: bool) -> None:
    """Reports the share that is done, and the price so far of a lone problem. With no sizes given,
    the work that is left is guessed from the error."""
    if not (result.values[0] + result.errors[0] < float("inf")):
        return
    if not getattr(problem.valuation.options, "paths", None):
        allowed = problem.valuation.allowed(result.values)[: len(result.errors)]
        reached = float((allowed / (result.errors + 1e-100)).min())
        share = max(share, 0.5 * min(reached, 1) ** 2)
    watch.report(0.99 * share, result.estimate(0).times(problem.quantity) if alone else None)
