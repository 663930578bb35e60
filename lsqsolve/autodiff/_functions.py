"""The differentiable one-call functions."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from lsqsolve.autodiff._solve import differentiable
from lsqsolve.drivers import _functions as plain
from lsqsolve.solvers._lsdp import LSDP
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR

_F = TypeVar("_F", bound=Callable[..., Any])


def _with_arguments_of(namesake: Callable[..., Any]) -> Callable[[_F], _F]:
    """Show the namesake's keywords in place of ``**options``."""

    def decorate(function: _F) -> _F:
        own = inspect.signature(function)
        named = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
        theirs = inspect.signature(namesake).parameters.values()
        others = [p for p in theirs if p.name not in own.parameters]
        others = [p.replace(default=None) if p.name == "keepdims" else p for p in others]
        vars(function)["__signature__"] = own.replace(parameters=[*named, *others])
        return function

    return decorate


@_with_arguments_of(plain.lsqr)
def lsqr(A: Any, b: Any, *, params: Any = None, damp: Any = 0.0, **options: Any) -> Any:
    """Return the x of `lsqsolve.lsqr`, which PyTorch or JAX can differentiate in reverse mode.

    x may be differentiated once, with respect to b, a stored A, ``params``, ``damp``, ``x0``, and
    stored ``weights`` and ``penalty``. Where A is rank-deficient, the derivative holds for changes
    that keep its rank. The call may stand inside ``jax.jit``, ``vmap`` and ``lax.scan``, and inside
    ``torch.compile``, but not under ``torch.func``.

    Parameters
    ----------
    A : array, sparse array, operator or callable
        As for `lsqsolve.lsqr`. With ``params``, a function that makes an `Operator` or a matrix
        from them. The operator's ``matvec`` must be differentiable.
    b : array or pytree
        The right-hand side, in PyTorch or JAX. The columns of a matrix advance together.
    params : array or pytree, optional
        The arrays on which A depends.
    damp : float or array
        The damping.
    **options
        The other arguments of `lsqsolve.lsqr`. The tolerances default to nearly the level of
        rounding. They, and the limits, also hold for each solve of the backward pass. For a b of
        shape (m, 1), ``keepdims=True`` gives x the shape (n, 1), and False leaves it flat.

    Returns
    -------
    array or pytree
        x.

    Warns
    -----
    ConvergenceWarning
        If the solve, or one of those of the backward pass, does not converge, or if rounding could
        change the gradient by more than 1 %.
    UserWarning
        If b has the shape (m, 1) and ``keepdims`` is left out.

    Examples
    --------
    >>> import torch
    >>> from lsqsolve import autodiff
    >>> b = torch.ones(2, dtype=torch.float64, requires_grad=True)
    >>> autodiff.lsqr(torch.diag(torch.tensor([2.0, 4.0])), b).sum().backward()
    >>> b.grad
    tensor([0.5000, 0.2500], dtype=torch.float64)
    """
    return differentiable(LSQR, A=A, b=b, params=params, damp=damp, **options)


@_with_arguments_of(plain.lsmr)
def lsmr(A: Any, b: Any, *, params: Any = None, damp: Any = 0.0, **options: Any) -> Any:
    """Return the x of `lsqsolve.lsmr`, which PyTorch or JAX can differentiate in reverse mode.

    Parameters
    ----------
    A, b, params, damp
        As for `lsqsolve.autodiff.lsqr`, which also says what can be differentiated.
    **options
        The other arguments of `lsqsolve.lsmr`.

    Returns
    -------
    array or pytree
        x.

    Examples
    --------
    >>> import jax, jax.numpy as jnp
    >>> from lsqsolve import autodiff
    >>> def total(damp):
    ...     return autodiff.lsmr(jnp.eye(2), jnp.ones(2), damp=damp).sum()
    >>> round(float(jax.grad(total)(1.0)), 4)
    -1.0
    """
    return differentiable(LSMR, A=A, b=b, params=params, damp=damp, **options)


@_with_arguments_of(plain.lstr)
def lstr(A: Any, b: Any, *, radius: Any, params: Any = None, **options: Any) -> Any:
    """Return the x of `lsqsolve.lstr`, which PyTorch or JAX can differentiate in reverse mode.

    Parameters
    ----------
    A, b, params
        As for `lsqsolve.autodiff.lsqr`.
    radius : float or array
        The radius of the trust region. Inside the region, x does not depend on it.
    **options
        The other arguments of `lsqsolve.lstr`, but for ``steihaug_toint`` and ``fraction_opt``.
        Stored ``weights`` can be differentiated, and ``inverse_scale`` must be constant.

    Returns
    -------
    array or pytree
        x.

    Examples
    --------
    >>> import torch
    >>> from lsqsolve import autodiff
    >>> radius = torch.tensor(1.0, requires_grad=True)
    >>> autodiff.lstr(torch.eye(2), torch.tensor([3.0, 4.0]), radius=radius)[0].backward()
    >>> radius.grad
    tensor(0.6000)
    """
    return differentiable(LSTR, A=A, b=b, params=params, radius=radius, **options)


@_with_arguments_of(plain.lsrt)
def lsrt(A: Any, b: Any, *, sigma: Any, p: Any = 3.0, params: Any = None, **options: Any) -> Any:
    """Return the x of `lsqsolve.lsrt`, which PyTorch or JAX can differentiate in reverse mode.

    Parameters
    ----------
    A, b, params
        As for `lsqsolve.autodiff.lsqr`.
    sigma, p : float or array
        The weight of the penalty and its order.
    **options
        The other arguments of `lsqsolve.lsrt`, but for ``fraction_opt``. Stored ``weights`` can
        be differentiated, and ``inverse_scale`` must be constant.

    Returns
    -------
    array or pytree
        x.

    Examples
    --------
    >>> import torch
    >>> from lsqsolve import autodiff
    >>> sigma = torch.tensor(1.0, requires_grad=True)
    >>> autodiff.lsrt(torch.eye(1), torch.ones(1), sigma=sigma, p=2).sum().backward()
    >>> sigma.grad
    tensor(-0.2500)
    """
    return differentiable(LSRT, A=A, b=b, params=params, sigma=sigma, p=p, **options)


@_with_arguments_of(plain.lsdp)
def lsdp(A: Any, b: Any, *, noise: Any, params: Any = None, **options: Any) -> Any:
    """Return the x of `lsqsolve.lsdp`, which PyTorch or JAX can differentiate in reverse mode.

    Parameters
    ----------
    A, b, params
        As for `lsqsolve.autodiff.lsqr`.
    noise : float or array
        The length of the noise in Wb. Where it is at least that of Wb, x is zero and stays so.
    **options
        The other arguments of `lsqsolve.lsdp`. Stored ``weights`` can be differentiated, and
        ``inverse_scale`` must be constant.

    Returns
    -------
    array or pytree
        x.

    Examples
    --------
    >>> import torch
    >>> from lsqsolve import autodiff
    >>> noise = torch.tensor(2.5, requires_grad=True)
    >>> autodiff.lsdp(torch.eye(2), torch.tensor([3.0, 4.0]), noise=noise)[0].backward()
    >>> noise.grad
    tensor(-0.6000)
    """
    return differentiable(LSDP, A=A, b=b, params=params, noise=noise, **options)
