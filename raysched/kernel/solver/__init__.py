"""The compiled Runge-Kutta solver and its adjoint, which call any model's kernel."""
