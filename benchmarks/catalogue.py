"""Every benchmark, under the table of docs/performance.md that shows its rows.

A benchmark is a generator that takes a `Size` and yields `Row`s. It is listed here as
module.function, and selected on the command line by the function's name or by its table's. A
module is imported only when it is needed, since its peers bring threads of their own.
"""

from collections.abc import Iterator
from importlib import import_module

from benchmarks.harness import Row, Size, UnavailableError

TABLES = {
    "products": ["products.beside_scipy"],
    "recycling": ["recycling.later_solves"],
    "chains": ["chains.beside_galahad"],
    "validation": ["validation.unknown_noise"],
    "bounded": ["bounded.non_negative"],
    "costly": ["costly.deblurring", "costly.network"],
    "auto": ["automatic.cheap_operator", "automatic.public_matrices"],
    "stored": [
        "stored.grid",
        "stored.csr",
        "stored.petsc",
        "stored.dense",
        "stored.layouts",
    ],
    "direct": ["direct.sparse_solutions", "direct.dense_solutions"],
    "overhead": ["overhead.outside", "overhead.small"],
    "galahad": ["subproblems.step_loop"],
    "resources": [
        "resources.memory",
        "resources.mpi",
        "resources.importing",
    ],
    "many_sides": ["many_sides.dense_sides"],
    "twins": ["resources.fallback"],
    "nonlinear": ["fits.nonlinear_products", "fits.stored_fits", "fits.jax_fit"],
    "arrays": ["tensors.jax_stencil", "tensors.short_tensors", "tensors.long_tensors"],
    "layers": ["layers.jitted_iterations", "layers.jitted_solution", "layers.training_step"],
    "gradients": ["layers.gradient_products"],
}


def name_of(benchmark: str) -> str:
    return benchmark.rpartition(".")[2]


def rows_of(benchmark: str, size: Size) -> Iterator[Row]:
    """Run one benchmark. Raises `UnavailableError` if a peer or a data file is missing."""
    module, _, function = benchmark.rpartition(".")
    try:
        yield from getattr(import_module(f"benchmarks.{module}"), function)(size)
    except ModuleNotFoundError as error:
        raise UnavailableError(f"{error.name} is not installed") from error
