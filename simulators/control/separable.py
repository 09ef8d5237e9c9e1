"""The sparse derivatives of a partially separable program: one that is built from many copies of a small function.

CasADi would differentiate the whole chain of copies in many directions. Differentiating one copy, and assembling the
blocks by the chain rule, takes a fraction of the time.
"""

from __future__ import annotations

import casadi as ca


class SeparableProgram:
    """Minimise f(o, x) subject to g(o, x), where column k of o is ``element(data[:, k], inputs[:, k])``.

    The ``inputs`` must be affine in x. Write f and g in terms of the symbol ``outputs``, which stands for o: each must
    be a linear function of o plus a function of x, and for g that function must be affine too.
    """

    def __init__(self, x: ca.MX, element: ca.Function, data: ca.DM, inputs: ca.MX) -> None:
        self._x, self._element, self._data, self._inputs = x, element, data, inputs
        self._count = inputs.size2()
        self.outputs = ca.MX.sym("outputs", element.size1_out(0), self._count)
        self._values = element.map(self._count)(data, inputs)

    def in_unknowns(self, expr: ca.MX) -> ca.MX:
        """Return an expression of ``outputs`` and x as one of x alone."""
        return ca.Function("substitute", [self.outputs, self._x], [expr])(self._values, self._x)

    def derivatives(self, f: ca.MX, g: ca.MX) -> dict[str, ca.Function]:
        """Return IPOPT's options for the constraints' Jacobian and the Lagrangian's Hessian.

        With A = ∂inputs/∂x, and the weights w = σ ∂f/∂o + λᵀ ∂g/∂o on the outputs:

            Jacobian = (∂g/∂o) diag(∂oₖ/∂inputsₖ) A + ∂g/∂x,    Hessian = Aᵀ diag(∇² wₖᵀoₖ) A + σ ∂²f/∂x².
        """
        x, element = self._x, self._element
        data, inputs = ca.SX.sym("data", element.size1_in(0)), ca.SX.sym("inputs", element.size1_in(1))
        weights = ca.SX.sym("weights", element.size1_out(0))
        outputs = element(data, inputs)
        element_jacobian = ca.Function("jacobian", [data, inputs], [ca.cse(ca.jacobian(outputs, inputs))])
        second_derivatives, _ = ca.hessian(ca.dot(weights, outputs), inputs)
        element_hessian = ca.Function("hessian", [data, inputs, weights], [ca.cse(second_derivatives)])

        selection = self._constant_jacobian(self._inputs, x)
        g_by_outputs, f_by_outputs = (self._constant_jacobian(expr, self.outputs) for expr in (g, f))
        jacobians = self._block_diagonal(element_jacobian, self._data, self._inputs)
        jacobian = g_by_outputs @ (jacobians @ selection) + self._constant_jacobian(g, x)

        cost_weight, multipliers = ca.MX.sym("cost_weight"), ca.MX.sym("multipliers", g.numel())
        output_weights = ca.reshape(cost_weight * f_by_outputs.T + g_by_outputs.T @ multipliers, self.outputs.shape)
        hessians = self._block_diagonal(element_hessian, self._data, self._inputs, output_weights)
        direct_cost = ca.substitute(f, self.outputs, ca.MX.zeros(*self.outputs.shape))
        hessian = selection.T @ (hessians @ selection) + cost_weight * ca.hessian(direct_cost, x)[0]

        no_parameters = ca.MX.sym("p", 0)
        return {
            "jac_g": ca.Function("jac_g", [x, no_parameters], [self.in_unknowns(g), jacobian]),
            "hess_lag": ca.Function("hess_lag", [x, no_parameters, cost_weight, multipliers], [ca.triu(hessian)]),
        }

    def _constant_jacobian(self, expr: ca.MX, symbol: ca.MX) -> ca.DM:
        return ca.Function("constant", [self.outputs, self._x], [ca.jacobian(expr, symbol)])(0, 0)

    def _block_diagonal(self, function: ca.Function, *arguments: ca.MX) -> ca.MX:
        """Blocks side by side have their entries in the same order as blocks down a diagonal."""
        side_by_side = function.map(self._count)(*arguments)
        return ca.sparsity_cast(side_by_side, ca.kron(ca.Sparsity.diag(self._count), function.sparsity_out(0)))
