"""A simulator packed for another process, as it was before its first run."""

import pickle
import sys
from contextlib import suppress
from typing import NamedTuple

from planner.experiments.running.calls import Simulator
from planner.experiments.simulators.fingerprints import is_users_own
from planner.experiments.simulators.function import Function
from planner.experiments.simulators.logs import Reading


class Unsendable(Exception):
    """The simulator cannot be taken to another process. The message says why."""


class Parcel(NamedTuple):
    """`forms` are pickles, to be tried in turn."""

    forms: tuple[bytes, ...]
    reading: Reading

    @classmethod
    def of(cls, simulator: Simulator, reading: Reading) -> "Parcel":
        """A function goes by its module's name, and in case that cannot be imported, whole too."""
        import cloudpickle

        try:
            forms = [cloudpickle.dumps(simulator)]
        except Exception as error:
            raise Unsendable(f"{type(error).__name__}: {error}") from None
        if not isinstance(simulator, Function):
            return cls(tuple(forms), reading)
        call = simulator.call
        module = sys.modules.get(getattr(getattr(call, "func", call), "__module__", ""))
        is_registered = module and module.__name__ in cloudpickle.list_registry_pickle_by_value()
        if module and is_users_own(module) and module.__name__ != "__main__" and not is_registered:
            cloudpickle.register_pickle_by_value(module)
            with suppress(Exception):
                forms.append(cloudpickle.dumps(Function(call)))
            cloudpickle.unregister_pickle_by_value(module)
        return cls(tuple(forms), reading)

    def opened(self) -> Simulator:
        """The simulator."""
        for form in self.forms:
            try:
                simulator: Simulator = pickle.loads(form)
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
            else:
                return simulator
        raise Unsendable(cause)
