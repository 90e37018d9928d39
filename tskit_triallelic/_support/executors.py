"""The kinds of executor that users can give. Nothing heavy is imported."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Protocol, runtime_checkable


@runtime_checkable
class DaskClient(Protocol):
    """The part of a Dask ``Client`` that is used."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


ExecutorLike = Executor | DaskClient
