"""A method as a plugin: five small PINNs in plain PyTorch, for one ODE with one correction."""

import numpy as np
import torch

from harness import Draws, Fit, Method, Settings, Task, evaluate


class Symbols(dict[str, torch.Tensor]):
    def __init__(self, task: Task, weights: list[torch.Tensor], points: np.ndarray) -> None:
        model, (layer, last), half = task.model, weights, task.half_widths[0]
        self.x = torch.tensor(points).repeat(len(last), 1, 1).requires_grad_()
        out = torch.sin((self.x - task.bounds.mean()) / half * layer[:, :1] + layer[:, 1:]) @ last
        seen = task.observations[model.fields[0]].values
        self.field_size, self.term_size = seen.std(), 5 * seen.std() / half**2
        self[model.coordinates[0]] = self.x[..., 0]
        self[model.fields[0]] = seen.mean() + self.field_size * out[..., 0]
        self[next(iter(model.corrections))] = self.term_size * out[..., 1]

    def __missing__(self, name: str) -> torch.Tensor:  # A derivative, such as u_t or u_tt.
        lower = self[name[:-1].removesuffix("_")]
        return torch.autograd.grad(lower.sum(), self.x, create_graph=True)[0][..., 0]


class TinyPinn(Method[Settings]):
    name, engine, settings_type = "tiny-pinn", "PyTorch", Settings

    def supports(self, task: Task) -> str | None:
        model = task.model
        is_simple = len(model.coordinates) == len(model.fields) == len(model.corrections) == 1
        return None if is_simple and not model.unknowns else "it needs one ODE and one correction"

    def fit(self, task: Task, settings: Settings, seed: int) -> Fit:
        model, random, grid = task.model, np.random.default_rng(seed), np.linspace(*task.bounds, 40)
        start = random.normal(0, 2, (5, 2, 16)), random.normal(0, 0.05, (5, 16, 2))
        weights = [torch.tensor(each, requires_grad=True) for each in start]
        terms = [(model.quantities()[n], o.points, o.values) for n, o in task.observations.items()]
        if not model.sources:  # With a source, its observations hold the equation.
            terms.append((model.residual(model.equations[0]), grid, np.zeros(len(grid))))
        optimiser = torch.optim.Adam(weights, 0.02)
        for _ in range(500):
            optimiser.zero_grad()
            for expression, points, targets in terms:
                symbols = Symbols(task, weights, points)
                size = symbols.term_size if expression is not terms[0][0] else symbols.field_size
                misfit = (evaluate(expression, symbols, torch) - torch.tensor(targets)) / size
                misfit.square().mean().backward()
            optimiser.step()
        return Fit({str(index): each.detach().numpy() for index, each in enumerate(weights)})

    def sample(self, task: Task, fit: Fit, points: np.ndarray, draws: int, seed: int = 0) -> Draws:
        symbols = Symbols(task, [torch.tensor(fit.arrays[name][:draws]) for name in "01"], points)
        quantities = task.model.quantities().items()
        return {name: evaluate(each, symbols, torch).detach().numpy() for name, each in quantities}
