"""The QR factorisation of the damped bidiagonal, one column at a time (Paige and Saunders, 1982).

The right-hand side is e₁, not ‖b‖e₁, and nothing is squared, so the scale of the problem cannot
take these numbers out of range.
"""

from math import hypot

from attrs import define


@define(eq=False, repr=False)
class Rotations:
    """Reduces [Bₖ; damp·I] to an upper bidiagonal with ρ on the diagonal and θ above it.

    At the solution y of the reduced problem, ‖r̄‖ = hypot(phi_bar, psi_norm), and the gradient
    Aᵀ(b − Ax) − damp²x is rho_bar·phi_bar times the next v̂.
    """

    damp: float
    rho_bar: float
    phi_bar: float = 1.0
    psi_norm: float = 0.0
    rho: float = 0.0
    theta: float = 0.0
    phi: float = 0.0

    @property
    def grad(self) -> float:
        return abs(self.rho_bar * self.phi_bar)

    def advance(self, beta: float, alpha: float) -> None:
        rho_hat, phi_bar, damp = self.rho_bar, self.phi_bar, self.damp
        if damp:
            # [ρ̄ φ̄; damp 0] becomes [ρ̂ φ̄; 0 ψ].
            rho_bar, rho_hat = rho_hat, hypot(rho_hat, damp)
            self.psi_norm = hypot(self.psi_norm, damp / rho_hat * phi_bar)
            phi_bar *= rho_bar / rho_hat
        # [ρ̂ 0 φ̄; β α 0] becomes [ρ θ φ; 0 ρ̄ φ̄].
        rho = self.rho = hypot(rho_hat, beta)
        c, s = rho_hat / rho, beta / rho
        self.theta, self.rho_bar = s * alpha, c * alpha
        self.phi, self.phi_bar = c * phi_bar, -s * phi_bar
