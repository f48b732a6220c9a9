"""A sparse stand-in for channels and arrivals, in which one thing happens at a time.

Any number of users may change condition in a slot, so the true matrix is dense within a total. The
stand-in has a rate for each single change and for an arrival. It has the same drift, and so nearly
the same slow modes, which is all that a preconditioner needs.

A periodic channel changes in every slot. There each user makes its likeliest move, and the events
are the exceptions to that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gym_flowsched.exact.class_space import ClassSpace, Indices, Vector

SLOW_MIXING = 0.15
"""A channel that forgets less than this share of its condition in a slot is slow."""


class SingleEvents(NamedTuple):
    """The classes' states lie end to end, and a target is its share of a joint state's number."""

    rates: sparse.csr_array
    likeliest: Indices
    """Where each class's state goes if there is no event."""
    joint_likeliest: Indices
    shape: Indices
    entries: int
    """The events of all the joint states."""


def mixing_rate(space: ClassSpace) -> float:
    """A user's channel's spectral gap: 0 if it is static or periodic, 1 if it has no memory."""
    moduli = np.sort(np.abs(np.linalg.eigvals(space.user_transition)))
    return 1 - moduli[-2] if len(moduli) > 1 else 1.0


def single_events(spaces: Sequence[ClassSpace]) -> SingleEvents:
    shape = np.array([len(space.counts) for space in spaces])
    states, strides = int(shape.prod()), shape.prod() // shape.cumprod()
    blocks, likeliest, joint, entries = [], [], np.zeros(1, np.int64), 0
    for space, stride in zip(spaces, strides, strict=True):
        usual, rates = _class_events(space)
        parts = rates.data, rates.indices.astype(np.int64) * stride, rates.indptr
        blocks.append(sparse.csr_array(parts, (len(usual), states)))
        likeliest.append(usual * stride)
        joint = np.add.outer(joint, likeliest[-1]).ravel()
        entries += rates.nnz * (states // len(usual))
    rates = sparse.csr_array(sparse.vstack(blocks, "csr"))
    return SingleEvents(rates, np.concatenate(likeliest), joint, shape, entries)


def _class_events(space: ClassSpace) -> tuple[Indices, sparse.csr_array]:
    transition, states = space.user_transition, np.arange(len(space.counts))
    is_periodic, rate = _is_periodic(transition), space.user_class.arrival_rate
    if space.shared_condition is not None:
        usual = space.channel.argmax(axis=1) if is_periodic else states
        changes = space.channel.copy()
        changes.data[changes.indices == np.repeat(usual, np.diff(changes.indptr))] = 0
        return usual, changes + rate * space.joining[usual]
    steps = np.eye(len(transition), dtype=int)
    following = transition.argmax(axis=1) if is_periodic else np.arange(len(transition))
    counts = space.counts @ steps[following]
    found = space.find(counts)
    usual = np.where(found >= 0, found, states)
    events = rate * space.joining[usual]
    for old, new in np.argwhere(transition * (1 - steps[following]) > 0):
        sources = np.flatnonzero(space.counts[:, old])
        targets = space.find(counts[sources] - steps[following[old]] + steps[new])
        sources, targets = sources[targets >= 0], targets[targets >= 0]
        rates = space.counts[sources, old] * transition[old, new]
        events = events + sparse.csr_array((rates, (sources, targets)), events.shape)
    return usual, events


def _is_periodic(transition: Vector) -> bool:
    """Or nearly so: something that lasts also turns."""
    eigenvalues = np.linalg.eigvals(transition)
    lasting = eigenvalues[np.abs(eigenvalues) > 1 - SLOW_MIXING]
    return bool((np.abs(np.angle(lasting)) > 0.5).any())
