"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each matrix's gradient covariances.

The scorer's inputs are strongly correlated and its matrices are tiny, so the rotation costs little.
"""

import torch
from torch import Tensor

MOMENTUM, SMOOTHING, REFRESH_STEPS, WEIGHT_DECAY = 0.93, 0.99, 20, 0.01


class Soap:
    def __init__(self, parameters: list[Tensor]) -> None:
        self.parameters, self.steps = parameters, 0
        self.means = [torch.zeros_like(p) for p in parameters]
        self.squares = [torch.zeros_like(p) for p in parameters]
        self.covariances = [[torch.zeros(n, n) for n in p.shape] if p.ndim == 2 else [] for p in parameters]
        self.bases = [[torch.eye(n) for n in p.shape] if p.ndim == 2 else [] for p in parameters]

    @torch.no_grad()
    def step(self, gradients: list[Tensor], rate: float) -> None:
        self.steps += 1
        rate *= (1 - SMOOTHING**self.steps) ** 0.5 / (1 - MOMENTUM**self.steps)
        for i, (parameter, gradient) in enumerate(zip(self.parameters, gradients, strict=True)):
            mean, square, bases = self.means[i].lerp_(gradient, 1 - MOMENTUM), self.squares[i], self.bases[i]
            if not bases:
                parameter -= rate * mean / (square.lerp_(gradient**2, 1 - SMOOTHING).sqrt() + 1e-8)
                continue
            left, right = bases
            square.lerp_((left.T @ gradient @ right) ** 2, 1 - SMOOTHING)
            parameter -= rate * (
                left @ ((left.T @ mean @ right) / (square.sqrt() + 1e-8)) @ right.T + WEIGHT_DECAY * parameter
            )
            for side, outer in enumerate((gradient @ gradient.T, gradient.T @ gradient)):
                covariance = self.covariances[i][side].lerp_(outer, 1 - SMOOTHING)
                if self.steps % REFRESH_STEPS == 1:
                    basis = torch.linalg.eigh(covariance.double() + 1e-12 * torch.eye(len(outer))).eigenvectors.float()
                    overlap = (basis.T @ bases[side]) ** 2
                    square.copy_(square @ overlap.T if side else overlap @ square)
                    bases[side] = basis
