"""Reverse-mode differentiation of one stratum's equations."""

from collections import defaultdict

import sympy as sp

from raysched.kernel.codegen.system import Definitions, System


def reverse(system: System, seeded: Definitions) -> tuple[Definitions, Definitions]:
    """The chain rule, from some results back through the flows.

    `seeded` maps the symbol of each result's gradient to the result. Returns definitions of the
    flows' gradients, in the order of their use, and the gradient of every active symbol.
    """
    active = {*system.derivatives, *system.sources, *system.rates, *system.varied}
    gradient: dict[sp.Symbol, sp.Expr] = defaultdict(lambda: sp.S.Zero)

    def propagate(seed: sp.Symbol, expression: sp.Expr) -> None:
        for symbol in expression.free_symbols & active:
            gradient[symbol] += seed * expression.diff(symbol)

    for seed, result in seeded.items():
        propagate(seed, result)
    steps = {}
    for flow, rate in reversed(list(system.rates.items())):
        if gradient[flow] != 0:
            seed = sp.Symbol(f"_gradient_{flow}")
            steps[seed] = gradient[flow]
            propagate(seed, rate)
    return steps, gradient
