"""Runs points on a Dask cluster. A worker that dies costs only its own point."""

from collections.abc import Callable, Mapping
from typing import Any

from fbgen.errors import ToolError
from fbgen.workers import Results


def on_cluster(function: Callable[[Any], Any], tasks: Mapping[str, Any], address: str) -> Results:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ToolError(
            "--scheduler needs Dask; install it with: pip install 'fbgen[cluster]'"
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ToolError(
            f"no Dask scheduler answers at {address} ({error}); check the address, or leave out --scheduler"
        ) from None
    with client:
        futures = {client.submit(function, task, pure=False): key for key, task in tasks.items()}
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield futures[future], result
