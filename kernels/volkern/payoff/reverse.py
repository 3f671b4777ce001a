"""Reverses stages, so that one more run gives the slopes of their result in all that they read.

The forward run keeps on a tape each value that it overwrites. The reverse run goes through the same
calls backward: it puts those values back, works each block out again, and carries an adjoint for
each variable, which is the slope of the result in it (Griewank and Walther, 2008).
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence, Set
from typing import NamedTuple

import numpy as np

from volkern.devices import native
from volkern.devices.device import Floats
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    ONE,
    VARIABLES,
    ZERO,
    Expr,
    Op,
    evaluate,
    exp,
    load,
    maximum,
    nodes,
    real,
    rewrite,
    store,
    term,
    total,
)

_TAPE, _SUMS = native.constant("kTape"), native.constant("kSums")
_SLOT, _ROW = term(("reverse", "slot")), term(("reverse", "row"))
_TINY = 1e-150

Sink = Callable[[Expr], tuple[Expr, Expr] | None]
"""For a load that moves: the `store` that takes its adjoint, and a factor on that. Else None."""


class Reversed(NamedTuple):
    stages: list[Stage]
    """Stages that add the result to row 0 of the sums, and its slope in each input to a row after
    that."""
    slots: int
    """The length of the tape."""
    inputs: list[list[Expr]]
    """For each of the given stages, the constants that are inputs on each of its calls."""

    def values(self, stages: Sequence[Stage]) -> Floats:
        """The inputs in the order of their rows, under the terms of stages with the same blocks."""
        tables = []
        for stage, inputs in zip(stages, self.inputs, strict=True):
            table = np.empty((np.size(stage.positions), len(inputs)))
            for column, constant in enumerate(inputs):
                table[:, column] = evaluate(constant, stage.terms)
            tables.append(table.ravel())
        return np.concatenate(tables)


def reversed_stages(
    stages: Sequence[Stage], result: Expr, moving: Set[Hashable], sink: Sink
) -> Reversed:
    """Stages that run the given ones forward and then back. `result` is a variable that blocks only
    add to, and `moving` are the terms that may move."""
    blocks = _reversed_blocks(
        tuple(stage.block for stage in stages), result, frozenset(moving), sink
    )
    counts = [np.size(stage.positions) for stage in stages]
    every = np.concatenate([np.ravel(stage.positions) for stage in stages])
    turns = np.split(every.argsort(kind="stable").argsort(), np.cumsum(counts)[:-1])
    listed, slot, row = [], 0, 1
    for stage, pair, turn in zip(stages, blocks.each, turns, strict=True):
        calls = np.arange(len(turn))
        places = {
            _SLOT.label: slot + pair.slots * calls,
            _ROW.label: row + len(pair.inputs) * calls,
        }
        listed.append(Stage(pair.forward, turn, {**stage.terms, **places}))
        listed.append(Stage(pair.backward, 2 * len(every) - turn, {**stage.terms, **places}))
        slot, row = slot + pair.slots * len(turn), row + len(pair.inputs) * len(turn)
    turning = ((store(_SUMS, 0), result), *((_adjoint(v), ZERO) for v in blocks.active))
    listed = [stage for stage in (*listed, Stage(turning, len(every))) if stage.block]
    return Reversed(listed, slot, [pair.inputs for pair in blocks.each])


class _Pair(NamedTuple):
    forward: Block
    backward: Block
    slots: int
    inputs: list[Expr]


class _Blocks(NamedTuple):
    each: list[_Pair]
    active: list[Expr]
    """The variables that have adjoints."""


def _adjoint(variable: Expr) -> Expr:
    return real(("adjoint", variable))


@functools.lru_cache(maxsize=64)
def _reversed_blocks(
    blocks: tuple[Block, ...], result: Expr, moving: frozenset[Hashable], sink: Sink
) -> _Blocks:
    assignments = [assignment for block in blocks for assignment in block]
    active = _active(assignments, moving, sink)
    useful = _useful(assignments, result) & active
    swept = [_swept(block, result, useful, active, sink) for block in blocks]
    read = set(nodes(*(value for backward, _ in swept for _, value in backward)))
    pairs = []
    for block, (backward, inputs) in zip(blocks, swept, strict=True):
        kept = [target for target, value in block if target in read and target != value]
        before = {variable: load(_TAPE, _SLOT + i) for i, variable in enumerate(kept)}
        saving = ((store(_TAPE, _SLOT + i), variable) for i, variable in enumerate(kept))
        undoing = ((target, rewrite(value, before.get)) for target, value in backward)
        pairs.append(_Pair((*saving, *block), (*undoing, *before.items()), len(kept), inputs))
    variables = dict.fromkeys(target for target, _ in assignments)
    return _Blocks(pairs, [v for v in variables if v in useful and v != result])


def _active(
    assignments: Sequence[tuple[Expr, Expr]], moving: Set[Hashable], sink: Sink
) -> set[Expr]:
    """The nodes that an input moves."""
    every, active = list(nodes(*(value for _, value in assignments))), set[Expr]()
    while True:
        count = len(active)
        for node in every:
            if node.op is Op.TERM or node.op is Op.LOAD:
                moves = node.label in moving if node.op is Op.TERM else sink(node) is not None
            else:
                moves = node.op is not Op.AT_LEAST and not active.isdisjoint(node.args)
            if moves:
                active.add(node)
        active.update(target for target, value in assignments if value in active)
        if len(active) == count:
            return active


def _useful(assignments: Sequence[tuple[Expr, Expr]], result: Expr) -> set[Expr]:
    """The variables that the result depends on."""
    useful = {result}
    while True:
        read = nodes(*(value for target, value in assignments if target in useful))
        if not (more := {node for node in read if node.op in VARIABLES} - useful):
            return useful
        useful |= more


def _swept(
    block: Block, result: Expr, useful: Set[Expr], active: Set[Expr], sink: Sink
) -> tuple[Block, list[Expr]]:
    """The assignments that take the adjoints back across a block, and the inputs that it reads."""
    parts: dict[Expr, list[Expr]] = {}
    assigned = [(target, value) for target, value in block if target in useful]
    for target, value in assigned:
        parts.setdefault(value, []).append(ONE if target == result else _adjoint(target))
    adjoints = {target: ZERO for target, _ in assigned}
    backward, inputs = [], list[Expr]()
    for node in reversed(list(nodes(*parts))):
        if node not in active or (adjoint := total(parts.get(node, ()))) == ZERO:
            continue
        if node.constant:
            backward.append((store(_SUMS, _ROW + len(inputs)), adjoint))
            inputs.append(node)
        elif node.op in VARIABLES:
            adjoints[node] = adjoints.get(node, _adjoint(node)) + adjoint
        elif node.op is Op.LOAD and (sunk := sink(node)):
            backward.append((sunk[0], sunk[1] * adjoint))
        else:
            for arg, part in zip(node.args, _carried(node, adjoint), strict=True):
                parts.setdefault(arg, []).append(part)
    adjoints.pop(result, None)
    return (*backward, *((_adjoint(v), value) for v, value in adjoints.items())), inputs


def _carried(node: Expr, adjoint: Expr) -> tuple[Expr, ...]:
    """What a node's adjoint adds to that of each of its arguments."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case Op.ADD:
            return adjoint, adjoint
        case Op.SUBTRACT:
            return adjoint, -adjoint
        case Op.MULTIPLY | Op.AND:
            return adjoint * b, adjoint * a
        case Op.DIVIDE:
            return adjoint / b, -(adjoint / b) * node
        case Op.MAX | Op.MIN:
            taken = adjoint * (a >= b if node.op is Op.MAX else b >= a)
            return taken, adjoint - taken
        case Op.OR:
            return adjoint * ~b, adjoint * ~a
        case Op.NOT:
            return (-adjoint,)
        case Op.SELECT:
            return adjoint * (node.args[1] - b), adjoint * a, adjoint * ~a
        case Op.EXP:
            return (adjoint * node,)
        case Op.LOG:
            return (adjoint / a,)
        case Op.SQRT:
            return (0.5 * adjoint / maximum(node, _TINY),)
        case Op.NORMAL:
            return (adjoint * exp(-0.5 * a * a) / math.sqrt(2 * math.pi),)
    raise NotImplementedError(node.op)
