"""The classes of a fitted scenario: which logs each has, its flows' size and its arrivals."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gym_flowsched.errors import FlowSchedError, option
from gym_flowsched.scenario import UserClass
from gym_flowsched.traces.channel_fit import ChannelFit

PerClass = float | Sequence[float] | None
DEFAULT_SIZES = (2e5, 2e6)
DEFAULT_LOAD = 0.3


@dataclass(frozen=True)
class FittedClass:
    name: str
    fit: ChannelFit
    mean_size_bits: float

    def mean_slots(self, slot_seconds: float) -> float:
        """The slots that a flow of the mean size needs at the logs' mean rate."""
        return self.mean_size_bits / ((self.fit.mean_rate_bps or math.nan) * slot_seconds)


def fitted_classes(fits: Mapping[str, ChannelFit], mean_size_bits: PerClass) -> list[FittedClass]:
    """A class for each set of logs, or for each size if there is only one set."""
    if not fits:
        raise FlowSchedError("there are no fits; give at least one.")
    default = DEFAULT_SIZES if len(fits) == 1 else DEFAULT_SIZES[-1:]
    sizes = _numbers("mean_size_bits", mean_size_bits) or default
    if len(fits) == 1 and len(sizes) > 1:
        ((name, fit),) = fits.items()
        return [FittedClass(name and f"{name}{n}", fit, size) for n, size in enumerate(sizes, 1)]
    pairs = zip(fits.items(), _for_each("mean_size_bits", sizes, len(fits)), strict=True)
    return [FittedClass(name, fit, size) for (name, fit), size in pairs]


def arrival_rates(
    classes: list[FittedClass],
    loaded: Sequence[UserClass],
    slot_seconds: float,
    given: Mapping[str, PerClass],
) -> list[float]:
    """New flows a slot in each class, from `load`, `mean_load` or `arrival_per_second`."""
    forms = {form: values for form, each in given.items() if (values := _numbers(form, each))}
    if len(forms) > 1:
        raise FlowSchedError(f"{' and '.join(map(option, forms))} each set the traffic; give one.")
    form, values = next(iter(forms.items()), ("load", (DEFAULT_LOAD,)))
    if form == "arrival_per_second":
        return [rate * slot_seconds for rate in _for_each(form, values, len(classes))]
    loads = _for_each(form, values, len(classes))
    loads = [load / len(classes) for load in loads] if len(values) == 1 else loads
    if form == "load":
        return [load * each.completion[-1] for load, each in zip(loads, loaded, strict=True)]
    return [load / each.mean_slots(slot_seconds) for load, each in zip(loads, classes, strict=True)]


def _numbers(name: str, given: PerClass) -> tuple[float, ...]:
    values = () if given is None else tuple(np.atleast_1d(given).tolist())
    for value in values:
        if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            shown = f"{value:g}" if isinstance(value, float) else repr(value)
            raise FlowSchedError(f"the {name.replace('_', ' ')} is {shown}; give a number above 0.")
    return values


def _for_each(name: str, values: Sequence[float], classes: int) -> Sequence[float]:
    if len(values) not in (1, classes):
        raise FlowSchedError(
            f"{option(name)} has {len(values)} values for {classes} class(es); give one, or one "
            "for each class."
        )
    return values if len(values) == classes else [values[0]] * classes
