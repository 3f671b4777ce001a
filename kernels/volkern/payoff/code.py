"""From expressions to the instructions and constants that native/program.hpp runs.

Whatever is the same on every path is folded: it is worked out here for each date, and reaches the
kernel as a constant. The rest gets a register for as long as it is needed.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkern.devices import native
from volkern.devices.device import TEAM, Array, Device, Floats
from volkern.payoff.expressions import VARIABLES, Expr, Op, evaluate, nodes
from volkern.payoff.program import Terms

Block = tuple[tuple[Expr, Expr], ...]
"""Assignments, each to a variable or a `store`. All read the variables as they were before.
So does a `load` of the very row that one of them stores to."""


class Stage(NamedTuple):
    """A block that runs once for each of some positions."""

    block: Block
    positions: ArrayLike
    """Calls run in the order of their positions, such as times, and then of their stages."""
    terms: Terms = {}
    """The terms' values: each is one number, or one for each position. Under `link`'s `trades`, an
    axis over the trades may come first."""


class Code(NamedTuple):
    instructions: NDArray[np.int32]
    """A row for each struct Instruction: op, out, a, b and c."""
    calls: NDArray[np.int32]
    """A row for each struct Call: its first instruction, its end, and its first constant."""
    constants: Floats
    """The constants of every call, with a row for each trade where trades share the calls."""
    registers: int
    positions: Floats
    """The position of each call."""

    @property
    def cost(self) -> int:
        """The instructions that one lane runs."""
        return int((self.calls[:, 1] - self.calls[:, 0]).sum())

    def fields(self) -> dict[str, Any]:
        """The kernels' struct Code, with its arrays on the host."""
        arrays = dict(zip(("instructions", "calls", "constants"), self[:3], strict=True))
        return arrays | {"call_count": len(self.calls), "registers": self.registers}

    def on(self, device: Device) -> dict[str, Any]:
        """The kernels' struct Code."""
        arrays = zip(self._fields, map(device.xp.asarray, self[:3]), strict=False)
        return self.fields() | dict(arrays)

    def spare_registers(self, device: Device, resident_teams: int) -> Array | None:
        """Memory for the registers, where they are too many to keep close at hand."""
        if self.registers <= native.constant("kNearRegisters"):
            return None
        return device.xp.empty((resident_teams, self.registers, TEAM))


def link(stages: Sequence[Stage], pinned: Sequence[Expr] = (), trades: int | None = None) -> Code:
    """The stages as one piece of code. The `pinned` variables get the first registers, in order,
    so that code which is joined on after it can find them."""
    blocks = tuple(stage.block for stage in stages)
    instructions, spans, folded, registers = _assembled(blocks, tuple(pinned))
    positions = [np.asarray(stage.positions, float).reshape(-1) for stage in stages]
    counts = [len(listed) for listed in positions]
    batch = () if trades is None else (trades,)
    tables = [np.empty((*batch, n, len(roots))) for n, roots in zip(counts, folded, strict=True)]
    with np.errstate(divide="ignore", invalid="ignore"):  # in a branch that is not taken
        for table, roots, stage in zip(tables, folded, stages, strict=True):
            for column, root in enumerate(roots):
                table[..., column] = evaluate(root, stage.terms)
    widths = np.repeat([table.shape[-1] for table in tables], counts)
    calls = np.column_stack([np.repeat(spans, counts, axis=0), widths.cumsum() - widths])
    every = np.concatenate(positions)
    order = every.argsort(kind="stable")
    constants = np.concatenate([table.reshape(*batch, -1) for table in tables], axis=-1)
    return Code(instructions, calls[order].astype(np.int32), constants, registers, every[order])


def join(codes: Sequence[Code]) -> Code:
    """One piece of code after another, on the same registers."""
    starts: dict[int, int] = {}  # by identity: scenarios of one trade share their instructions
    instructions: list[NDArray[np.int32]] = []
    calls, constants = [], 0
    for code in codes:
        if id(code.instructions) not in starts:
            starts[id(code.instructions)] = sum(map(len, instructions))
            instructions.append(code.instructions)
        start = starts[id(code.instructions)]
        calls.append(code.calls + np.array([start, start, constants], np.int32))
        constants += len(code.constants)
    return Code(
        np.concatenate(instructions),
        np.concatenate(calls),
        np.concatenate([code.constants for code in codes]),
        max(code.registers for code in codes),
        np.concatenate([code.positions for code in codes]),
    )


class _Assembly(NamedTuple):
    instructions: NDArray[np.int32]
    spans: NDArray[np.int_]
    """The first instruction and the end of each block."""
    constants: list[list[Expr]]
    """The constants that each block's calls need."""
    registers: int


@functools.lru_cache(maxsize=512)
def _assembled(blocks: tuple[Block, ...], pinned: tuple[Expr, ...]) -> _Assembly:
    mentioned = nodes(*(side for block in blocks for assignment in block for side in assignment))
    variables = dict.fromkeys([*pinned, *(node for node in mentioned if node.op in VARIABLES)])
    homes = {variable: register for register, variable in enumerate(variables)}
    done = {block: _Assembler(block, homes) for block in dict.fromkeys(blocks)}
    rows: list[tuple[int, ...]] = []
    spans = {}
    for block, assembler in done.items():
        spans[block] = len(rows), len(rows) + len(assembler.instructions)
        rows += assembler.instructions
    return _Assembly(
        np.array(rows, np.int32).reshape(-1, 5),
        np.array([spans[block] for block in blocks]),
        [list(done[block].constants) for block in blocks],
        max(assembler.registers for assembler in done.values()),
    )


class _Assembler:
    """The instructions of one block. Variables have their `homes`, and the registers above those
    hold values in passing."""

    def __init__(self, block: Block, homes: dict[Expr, int]) -> None:
        self.instructions: list[tuple[int, ...]] = []
        self.constants: dict[Expr, int] = {}
        self.registers = len(homes)
        self._homes, self._free = homes, list[int]()
        self._held = dict(homes)
        block = _fused(tuple((target, value) for target, value in block if target != value))
        computed = [node for node in nodes(*(value for _, value in block)) if not node.constant]
        self._reads = Counter(arg for node in computed for arg in node.args)
        self._reads.update(value for _, value in block)
        stored = {(target.label, target.args) for target, _ in block if target.op is Op.STORE}
        for node in computed:
            if node.op is Op.LOAD and (node.label, node.args) in stored:
                self._operand(node)
        moves = []
        for target, value in sorted(block, key=lambda assignment: assignment[0].op is not Op.STORE):
            if target.op is Op.STORE:
                operands = self._operand(target.args[0]), self._operand(value)
                self.instructions.append((Op.STORE, 0, *operands, target.label))
                self._release(value)
            elif self._assign(target, value) != homes[target]:
                moves.append((homes[target], self._operand(value)))
        self.instructions += self._moved(moves)

    def _assign(self, target: Expr, value: Expr) -> int:
        """Computes a value, straight into its variable if nothing else still needs the old one."""
        if value.constant or value in self._held:
            return self._operand(value)
        return self._compute(value, target)

    def _operand(self, node: Expr) -> int:
        if node.constant:
            return ~self.constants.setdefault(node, len(self.constants))
        return self._held[node] if node in self._held else self._compute(node)

    def _compute(self, node: Expr, target: Expr | None = None) -> int:
        assert node.op <= Op.LOAD, f"{node} must be lowered before it is assembled"
        operands = [*map(self._operand, node.args), 0, 0][:3]
        if node.op is Op.LOAD:
            operands[2] = node.label
        for arg in node.args:
            self._release(arg)
        in_place = target is not None and not self._reads[target]
        out = self._homes[target] if target is not None and in_place else self._temporary()
        self.instructions.append((node.op, out, *operands))
        self._held[node] = out
        return out

    def _release(self, node: Expr) -> None:
        self._reads[node] -= 1
        if not self._reads[node] and self._held.get(node, -1) >= len(self._homes):
            self._free.append(self._held[node])

    def _temporary(self) -> int:
        if self._free:
            return self._free.pop()
        self.registers += 1
        return self.registers - 1

    def _moved(self, moves: list[tuple[int, int]]) -> Iterator[tuple[int, ...]]:
        """Copies that take effect together. A source that another overwrites is saved first."""
        overwritten = {home for home, _ in moves}
        saved = {source: self._temporary() for _, source in moves if source in overwritten}
        copies = ((home, saved.get(source, source)) for home, source in moves)
        for out, source in itertools.chain(((b, a) for a, b in saved.items()), copies):
            yield Op.COPY, out, source, 0, 0


def _fused(block: Block) -> Block:
    """The block with each product that only feeds a sum made part of it."""
    every = list(nodes(*(value for _, value in block)))
    uses = Counter([*(arg for node in every for arg in node.args), *(value for _, value in block)])
    new: dict[Expr, Expr] = {}
    for node in every:
        args = tuple(new[arg] for arg in node.args)
        new[node] = Expr(node.op, args, node.label)
        for i in (0, 1) if node.op is Op.ADD and not node.constant else ():
            if args[i].op is Op.MULTIPLY and uses[node.args[i]] == 1 and not args[i].constant:
                new[node] = Expr(Op.MULTIPLY_ADD, (*args[i].args, args[1 - i]))
    return tuple((target, new[value]) for target, value in block)
