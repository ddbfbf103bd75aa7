"""Step a small recurrence through time without a graph, and give it exact gradients afterwards.

Recording thousands of tiny steps for autograd costs far more than the steps. So the loop runs
without a graph. The step is then evaluated once more, at all times at once, and the gradient
passes through time by the adjoint recurrence, which is linear and takes log2(time) products.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

Step = Callable[..., tuple[Any, ...]]


def as_arrays(*tensors: Tensor) -> tuple[Any, list[Any]]:
    """The library with the cheapest calls for these tensors, and views of them in it."""
    if tensors[0].device.type == "cpu":
        return np, [tensor.detach().numpy() for tensor in tensors]
    return torch, [tensor.detach() for tensor in tensors]


def needs_gradient(*tensors: Tensor) -> bool:
    """Whether autograd would record what is computed from these tensors."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def unroll(
    step: Step, state: Sequence[Tensor], inputs: Sequence[Tensor], constants: Sequence[Tensor]
) -> tuple[Tensor, ...]:
    """Each state variable ``(time + 1, ...)``, beginning with ``state``.

    ``step(xp, *state, *inputs[t], *constants)`` gives the next state. ``xp`` is ``numpy`` or
    ``torch``, so it may use only what both have. The state variables share one shape, and their
    entries must not interact across it. ``inputs`` have time first.
    """
    n_state, n_steps = len(state), len(inputs[0])
    path = state[0].new_empty(n_state, n_steps + 1, *state[0].shape)
    path[:, 0] = torch.stack(tuple(state)).detach()
    xp, (record, *arrays) = as_arrays(path, *inputs, *constants)
    fixed, now = arrays[len(inputs) :], tuple(record[:, 0])
    with np.errstate(all="ignore"):  # as in torch; callers check what comes out
        for index, sample in enumerate(zip(*arrays[: len(inputs)], strict=True), start=1):
            now = step(xp, *now, *sample, *fixed)
            for variable, value in enumerate(now):
                record[variable, index] = value
    if not needs_gradient(*state, *inputs, *constants):
        return tuple(path)

    before = [variable[:-1].clone().requires_grad_() for variable in path]
    plain = [tensor.detach() for tensor in (*inputs, *constants)]
    rows = [
        torch.autograd.grad(after.sum(), before, retain_graph=True, materialize_grads=True)
        for after in step(torch, *before, *plain)
    ]
    jacobian = torch.stack([torch.stack(row, -1) for row in rows], -2)
    stepped = torch.stack(step(torch, *path[:, :-1], *inputs, *constants), -1)
    sources = torch.cat([torch.stack(tuple(state), -1)[None], stepped])
    return tuple(_ThroughTime.apply(sources, path.movedim(0, -1), jacobian).unbind(-1))


class _ThroughTime(torch.autograd.Function):
    """Returns ``path``, with the gradient of ``x[t + 1] = jacobian[t] x[t] + sources[t + 1]``."""

    @staticmethod
    def forward(ctx: Any, sources: Tensor, path: Tensor, jacobian: Tensor) -> Tensor:
        ctx.save_for_backward(jacobian)
        return path.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        (carry,), adjoint, reach = ctx.saved_tensors, gradient.clone(), 1
        while reach < len(adjoint):
            # carry[t] is the Jacobian from t to t + reach
            adjoint[:-reach] += (carry * adjoint[reach:, ..., None]).sum(-2)
            carry = (carry[reach:, ..., None] * carry[:-reach, ..., None, :, :]).sum(-2)
            reach *= 2
        return adjoint, None, None
