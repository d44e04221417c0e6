"""How work and data reach the workers. The pickles travel only over the cluster's own connections."""

import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle
from dask.sizeof import sizeof
from dask.utils import funcname
from distributed import Client, Future

from eegflow.cluster.connect import requirements_of
from eegflow.cluster.worker_checks import run_if_fit

MOST_BYTES_IN_EACH_TASK = 512 << 10  # a task that waits for no data goes to whichever worker is free
MOST_BYTES_ON_THE_SCHEDULER = 8 << 20


def submit(client: Client, function: Callable[..., Any], *arguments: Any, worker: str | None = None) -> Future:
    """Run `function` on the cluster, by preference on `worker`. Futures and shared values arrive as their values.

    The rest goes as bytes, which Dask neither searches for tasks nor rebuilds on the scheduler.
    """
    futures = {place: item for place, item in enumerate(arguments) if isinstance(item, Future)}
    packed = cloudpickle.dumps((function, [item for item in arguments if not isinstance(item, Future)]))
    task: tuple[Any, ...] = _call, packed, tuple(futures), *futures.values()
    if needs := requirements_of(client):  # a worker that joined after the check is checked before it runs a task
        task = run_if_fit, needs, *task
    placement: dict[str, Any] = {"workers": [worker], "allow_other_workers": True} if worker else {}
    return client.submit(*task, key=f"{funcname(function).strip('_')}-{uuid.uuid4().hex}", **placement)


def share(client: Client, value: Any, worker: str | None = None) -> Any:
    """A stand-in for `value` among the arguments of many calls of `submit`: pickled once, and unpickled once a worker.

    With `worker`, it lives there for as long as the stand-in does. Unless it is large, it outlives any worker.
    """
    if isinstance(value, Future):
        return value
    if sizeof(value) <= MOST_BYTES_ON_THE_SCHEDULER:
        packed = cloudpickle.dumps(value)
        if worker is None and len(packed) <= MOST_BYTES_IN_EACH_TASK:
            return _Carried(packed)
        if len(packed) <= MOST_BYTES_ON_THE_SCHEDULER:
            return submit(client, _Held, packed, worker=worker)
        value = _Held(packed)
    return client.scatter([value], workers=worker and [worker], hash=False)[0]


def _call(packed: bytes, places: tuple[int, ...], *results: Any) -> Any:
    function, arguments = pickle.loads(packed)
    for place, result in zip(places, results, strict=True):
        arguments.insert(place, result.value if isinstance(result, _Held) else result)
    return function(*arguments)


@dataclass(frozen=True)
class _Carried:
    packed: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.packed,)


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)


class _Held:
    """Passes from worker to worker as the client's bytes, since only the client can pickle a user's own code."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _Held, (self.packed,)

    def __sizeof__(self) -> int:
        return len(self.packed)

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self.packed)
