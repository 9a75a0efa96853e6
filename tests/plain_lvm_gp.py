"""LVM-GP's objective on exact data, in plain PyTorch with nested autograd.

It shares the weights, the batches and the parsed equations with the product, and no network code.
"""

import numpy as np
import torch
from torch.nn.functional import mish, softplus

from methods.core.networks.layers import FOURIER_LAYER, layers_of
from methods.lvm_gp.state_correction import REACH, UNITS
from problems.model.expression import evaluate, symbols


def tensor(array):
    return torch.tensor(np.asarray(array), dtype=torch.float32)


def dense(inputs, layer):
    return inputs @ layer[:-1] + layer[-1]


class PlainLvmGp:
    def __init__(self, setup):
        self.weights = {
            name: tensor(each).requires_grad_() for name, each in setup.training.weights.items()
        }
        self.training, self.prior, data = setup.training, setup.prior, setup.training.fixed.data
        self.architecture = setup.training.objective.architecture
        self.model = self.architecture.model
        self.fourier, self.nodes = (
            tensor(data.scales[FOURIER_LAYER]),
            tensor(setup.training.fixed.nodes.points),
        )
        self.points, self.targets = (
            [tensor(each) for each in part] for part in (data.points, data.targets)
        )
        self.kernel_nodes = torch.tensor(setup.prior.nodes)
        self.coefficients = torch.tensor(setup.prior.coefficients)

    def perceptron(self, name, inputs, activate):
        *hidden, last = layers_of(self.weights, name)
        for layer in hidden:
            inputs = activate(dense(inputs, layer))
        return dense(inputs, last)

    def encoder(self, x):
        return self.perceptron("encoder", torch.sin(dense(x, self.fourier)), mish).chunk(2, -1)

    def latent(self, x, omega):
        """`x` has shape (points, draws or 1, coordinates)."""
        prior, basis = self.prior, 1.0
        for axis, modes in enumerate(prior.modes.T):
            # The modes are sums that cancel, beyond what single precision holds.
            gap = (x[..., axis, None].double() - self.kernel_nodes) / float(prior.length)
            basis = basis * (torch.exp(-(gap**2) / 2) @ self.coefficients).float()[..., modes]
        logit, feature = self.encoder(x)
        confidence = torch.sigmoid(logit)
        return confidence * feature + (1 - confidence) * torch.einsum("pdk,kdc->pdc", basis, omega)

    def layer(self, index, x, inputs, message):
        alpha = self.weights["solution-sharpness"][0, index].exp()
        kernel = torch.softmax(-alpha * ((x[..., None, :] - self.nodes) ** 2).sum(-1), -1)
        integral = torch.einsum("pdn,ndc->pdc", kernel, message)
        return mish(dense(inputs, self.weights[f"solution.{index}"]) + integral)

    def messages(self, omega):
        nodes, found = self.nodes[:, None], []
        hidden = self.latent(nodes, omega)
        for index, projection in enumerate(layers_of(self.weights, "solution-projection")):
            found.append(hidden @ projection)
            hidden = self.layer(index, nodes, hidden, found[-1])
        return found

    def state_correction(self, index, state, omega):
        """For one group, of one correction."""
        scales = self.training.fixed.data.scales
        units = torch.tanh(dense(state, tensor(scales[f"prior-units{index}"])))
        last = omega.transpose(0, 1).flatten(1)[:, : UNITS + 1] * (2 / UNITS) ** 0.5
        prior = (units * last[:, :-1]).sum(-1, keepdim=True) + last[:, -1:]
        logit = self.perceptron(f"correction{index}-confidence", state, torch.tanh)
        mean = self.perceptron(f"correction{index}", state, torch.tanh)
        return mean + torch.sigmoid(-logit) * float(scales[f"prior-spread{index}"]) * prior

    def values(self, x, names, omega, messages):
        model, scales = self.model, self.training.fixed.data.scales
        hidden = latent = self.latent(x, omega)
        for index, message in enumerate(messages):
            hidden = self.layer(index, x, hidden, message)
        fields = dense(hidden, self.weights[f"solution.{len(messages)}"])
        unit = dict(
            zip(model.coordinates + model.fields, x.unbind(-1) + fields.unbind(-1), strict=True)
        )
        for index, group in enumerate(self.architecture.layout.groups):
            if set(group.names) & set(names):
                if self.architecture.reads_latent(group):
                    outputs = self.perceptron(f"correction{index}", latent, torch.tanh)
                else:
                    state = torch.stack([unit[name] for name in group.inputs], -1)
                    outputs = self.state_correction(index, state, omega)
                unit |= zip(group.names, outputs.unbind(-1), strict=True)
        found = {
            (name, ()): scales[name][0] + scales[name][1] * each for name, each in unit.items()
        }

        def derivative(base, order):
            if (base, order) not in found:
                lower = derivative(base, order[:-1]).sum()
                (gradient,) = torch.autograd.grad(lower, x, create_graph=True)
                for axis, name in enumerate(model.coordinates):
                    found[base, (*order[:-1], axis)] = gradient[..., axis] / scales[name][1]
            return found[base, order]

        return {name: derivative(*model.derivative(name)) for name in names}

    def loss(self, batch, step):
        fixed, omega = self.training.fixed, tensor(step.omega)
        messages, squares = self.messages(omega), []
        for index, each in enumerate(self.training.objective.passes):
            rows = torch.tensor(batch[index].rows, dtype=torch.long)
            factors = 1.0 if batch[index].factors is None else tensor(batch[index].factors)[:, None]
            x, targets = self.points[index][rows, None], self.targets[index][rows, None]
            if len(each.orders) > 1:
                # Autograd gives each draw its own derivative only from its own copy of the points.
                x = x.repeat(1, omega.shape[1], 1).requires_grad_()
            names = symbols(*(term.expression for term in each.terms))
            values = self.values(x, names, omega, messages)
            for term in each.terms:
                misfit = (factors * (evaluate(term.expression, values, torch) - targets))[
                    term.start : term.stop
                ]
                squares.append(((misfit / fixed.data.sigmas[len(squares)]) ** 2).mean(1).sum())
        logit, feature = self.perceptron("encoder", tensor(step.kl_inputs), mish).chunk(2, -1)
        confidence = torch.sigmoid(logit)
        kl = ((confidence * feature) ** 2 + (1 - confidence) ** 2 - 1) / 2 + softplus(logit)
        loss = (
            torch.stack(squares) @ tensor(fixed.data.weights) / 2 + fixed.beta * kl.sum(-1).mean()
        )
        if "correction0-confidence.0" in self.weights:
            states = REACH * tensor(step.kl_states)
            logit = self.perceptron("correction0-confidence", states, torch.tanh)
            kl = (torch.sigmoid(-logit) ** 2 - 1) / 2 + softplus(logit)
            loss = loss + fixed.correction_beta * kl.mean()
        return loss
