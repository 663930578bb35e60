"""Deblurring with PyTorch products, stopped by the discrepancy principle.

Run as ``python deblur.py [picture.png]``.
"""

import sys

import torch
from matplotlib.figure import Figure

from lsqsolve import LSQR, Action

SIDE = 192
y, x = torch.meshgrid(*[torch.linspace(-1, 1, SIDE)] * 2, indexing="ij")
truth = 0.5 * (x**2 + y**2 < 0.8) + 0.5 * ((x.abs() < 0.5) & ((y + 0.35).abs() < 0.12))
truth += 0.5 * ((torch.sin(30 * x) > 0) & (x.abs() < 0.52) & ((y - 0.3).abs() < 0.25))

kernel = torch.exp(-(x**2 + y**2) / (2 * 0.05**2))
spectrum = torch.fft.rfft2(torch.fft.ifftshift(kernel / kernel.sum()))


def convolve(vector, spectrum):
    return torch.fft.irfft2(spectrum * torch.fft.rfft2(vector.view(SIDE, SIDE))).view(-1)


noise = 0.005 * torch.randn(SIDE**2, generator=torch.Generator().manual_seed(0))
b = convolve(truth, spectrum) + noise

# Iterating on would fit the noise, so only the caller decides when to stop.
solver = LSQR(b, SIDE**2, ctest=2, itn_test=1, itmax=500)
while solver.step():
    match solver.action:
        case Action.FORWARD:
            solver.u += convolve(solver.v, spectrum)
        case Action.ADJOINT:
            solver.v += convolve(solver.u, spectrum.conj())
        case Action.TEST if solver.info.r_norm <= noise.norm():
            solver.stop()

figure = Figure(figsize=(8, 3), layout="constrained")
images = {
    "original": truth,
    "blurred, with noise": b,
    f"after {solver.info.iter} iterations": solver.x,
}
errors = [
    float((image.view(-1) - truth.view(-1)).norm() / truth.norm()) for image in images.values()
]
for axes, (title, image), error in zip(figure.subplots(1, 3), images.items(), errors, strict=True):
    axes.imshow(image.view(SIDE, SIDE).numpy(), cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[], xlabel=f"error {error:.0%}" if error else "")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "deblur.png", dpi=90)
print(f"{solver.status.name} at k = {solver.info.iter}: error {errors[1]:.0%} to {errors[2]:.0%}")
assert errors[2] < errors[1]
