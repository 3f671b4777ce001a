// The interpreter of programs, for paths, grids and regression alike. payoff/code.py assembles
// them.
//
// A register holds a float64 for each of up to kTeam lanes. One dispatch serves them all: a vector
// loop on a CPU, and on a GPU a branch that every thread takes. Lanes never meet, so it needs no
// barrier. A truth value is 1 or 0, or between them the chance of an independent event.
#pragma once
#include "math64.hpp"
#include "team.hpp"

enum Op {  // as in payoff/expressions.py
  kCopy,
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kMultiplyAdd,
  kMin,
  kMax,
  kAtLeast,
  kAnd,
  kOr,
  kNot,
  kSelect,
  kExp,
  kLog,
  kSqrt,
  kNormal,
  kStep,
  kLoad,
  kStore
};

// An operand is a register, or if negative, the call's constant number ~operand.
struct Instruction {
  int op, out, a, b, c;
};

// One run of a stretch of instructions, with its own constants: as a rule, one event on one date.
struct Call {
  int first, end, constants;
};

struct Code {
  const Instruction* instructions;
  const Call* calls;
  const double* constants;
  int call_count, registers;
};

// Where a team keeps its registers: close at hand if they are few, or else in its part of `spare`.
constexpr int kNearRegisters = 20;
#define REGISTER_FILE(name, count, spare, slot)      \
  SHARED double name##_near[kNearRegisters * kTeam]; \
  double* const name =                               \
      (count) <= kNearRegisters ? name##_near : (spare) + u64(slot) * (count) * kTeam

struct Frame {
  double* registers;
  const double* constants;
  int lanes;

  INLINE double* at(int index) const { return registers + index * kTeam; }

  // Calls `use` with something that gives the operand's value in each lane.
  template <class Use>
  INLINE void with(int operand, Use use) const {
#ifdef __CUDACC__
    use([&](int i) { return operand < 0 ? constants[~operand] : at(operand)[i]; });
#else  // a loop of its own for each kind, so that it vectorises
    if (operand < 0) return use([value = constants[~operand]](int) { return value; });
    use([values = at(operand)](int i) { return values[i]; });
#endif
  }

  template <class Value>
  INLINE void fill(int out, Value value) const {
    double* const to = at(out);
    VECTORISE_SHORT EACH_ITEM(i, lanes) to[i] = value(i);
  }

  // Constants are folded, so the only operand of a function is a register.
  template <class Function>
  INLINE void unary(Instruction n, Function f) const {
    fill(n.out, [=, a = at(n.a)](int i) { return f(a[i]); });
  }

  template <class Function>
  INLINE void binary(Instruction n, Function f) const {
    with(n.a, [&](auto a) {
      with(n.b, [&](auto b) { fill(n.out, [=](int i) { return f(a(i), b(i)); }); });
    });
  }

  template <class Function>
  INLINE void ternary(Instruction n, Function f) const {
    with(n.a, [&](auto a) {
      with(n.b, [&](auto b) {
        with(n.c, [&](auto c) { fill(n.out, [=](int i) { return f(a(i), b(i), c(i)); }); });
      });
    });
  }
};

// `memory` is what the code can reach besides its registers. Each kernel has its own:
//   load(frame, source, index, out)       fills register `out`, by frame.fill
//   store(frame, target, index, value)    takes value(i) for each lane
// `source` and `target` say which array, and `index`, a constant of the call, which row of it.
template <class Memory>
INLINE void execute(const Instruction& n, const Frame& frame, const Memory& memory) {
  using D = double;
  switch (n.op) {
    case kCopy:
      return frame.with(n.a, [&](auto a) { frame.fill(n.out, a); });
    case kAdd:
      return frame.binary(n, [](D a, D b) { return a + b; });
    case kSubtract:
      return frame.binary(n, [](D a, D b) { return a - b; });
    case kAnd:
    case kMultiply:
      return frame.binary(n, [](D a, D b) { return a * b; });
    case kDivide:
      return frame.binary(n, [](D a, D b) { return a / b; });
    case kMultiplyAdd:
      return frame.ternary(n, [](D a, D b, D c) { return a * b + c; });
    case kMin:
      return frame.binary(n, [](D a, D b) { return f64::smaller(a, b); });
    case kMax:
      return frame.binary(n, [](D a, D b) { return f64::larger(a, b); });
    case kAtLeast:
      return frame.binary(n, [](D a, D b) { return a >= b ? 1. : 0.; });
    case kOr:
      return frame.binary(n, [](D a, D b) { return a + b - a * b; });
    case kNot:
      return frame.unary(n, [](D a) { return 1 - a; });
    case kSelect:  // a branch that is not taken may be infinite
      return frame.ternary(
          n, [](D p, D a, D b) { return (p > 0 ? p * a : 0) + (p < 1 ? (1 - p) * b : 0); });
    case kExp:
      return frame.unary(n, [](D a) { return f64::exp_of(a); });
    case kLog:
      return frame.unary(n, [](D a) { return f64::log_of(a); });
    case kSqrt:
      return frame.unary(n, [](D a) { return sqrt(a); });
    case kNormal:
      return frame.unary(n, [](D a) { return f64::normal_chance(a); });
    case kStep:
      return frame.unary(n, [](D a) { return f64::smooth_step(a); });
    case kLoad:
      return memory.load(frame, n.c, int(frame.constants[~n.a]), n.out);
    case kStore:
      return frame.with(
          n.b, [&](auto value) { memory.store(frame, n.c, int(frame.constants[~n.a]), value); });
  }
}

// Runs calls `first` to `end` on `lanes` lanes.
template <class Memory>
INLINE void interpret(const Code& code, int first, int end, double* registers, int lanes,
                      const Memory& memory) {
  for (const Call* call = code.calls + first; call < code.calls + end; ++call) {
    const Frame frame{registers, code.constants + call->constants, lanes};
    for (int next = call->first, last = call->end; next < last; ++next)
      execute(Instruction(code.instructions[next]), frame, memory);
  }
}
