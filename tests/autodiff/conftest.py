import pytest


@pytest.fixture(params=["factorised", "iterated"])
def each_way(request, monkeypatch):
    """Small problems are factorised in the backward pass, but they can stand for large ones."""
    if request.param == "iterated":
        monkeypatch.setattr("lsqsolve.autodiff._passes.is_worth_factorising", lambda *_: False)
