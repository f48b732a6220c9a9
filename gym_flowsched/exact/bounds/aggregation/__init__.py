"""State aggregation: a lower bound from a smaller, optimistic MDP of aggregate states.

Two changes shrink a class, and neither can raise the optimum of a scheduler that may idle:

- Of n users, only the best m keep their conditions. The others are raised to the m-th best's.
- Users past a total of L are raised to the best condition, and each adds `slope` to the values.

For any values h on the aggregates, one Bellman step T then certifies that optimum ≥ min (Th − h).
`partition` aggregates one class, `relaxation` solves the product of them, `slopes` chooses those,
and `refining` decides where more states are worth most. docs/bound.md has the argument.
"""

from gym_flowsched._old_paths import old_names
from gym_flowsched.exact.bounds.aggregation.refining import aggregation_bound

__getattr__ = old_names(__name__)

__all__ = ["aggregation_bound"]
