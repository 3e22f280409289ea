"""One step with chance, which joins the generated functions and mixes the strata between them."""

from raysched.arrays import Floats
from raysched.kernel.native.cache import internal
from raysched.kernel.native.lanes import call
from raysched.kernel.program import Kernel
from raysched.kernel.solver.stepper import mix_states


@internal
def draw_step(
    kernel: Kernel, x: Floats, f: Floats, c: Floats, t: float, h: float, m: Floats
) -> None:
    """Advance x in place, from time t. f is the forcing in the middle of the step, and m is scratch."""
    arguments = (kernel.n, x, m, kernel.p, f, c, t, h, kernel.held)
    call(kernel.code.approach, *arguments)
    for function in (kernel.code.onward, kernel.code.depart):
        if function:
            mix_states(kernel, x, f, c, m)
            call(function, *arguments)
