"""The `Learner` interface, through which `train` runs, stores, resumes and evaluates a method."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.scenario.fields import Record, Whole, must_be

Tensors = dict[str, NDArray[Any]]
"""Arrays of numbers by name: all that is ever stored of a learner, so nothing is pickled."""

AtLeastOne = Annotated[Whole, must_be(lambda n: n >= 1, "a whole number, 1 or more")]

Reward = Literal["cost", "advantage"]
"""What a run learns from: the paper's reward, minus the cost, or the advantage over PI*."""

Access = Literal["model-free", "structured", "model"]
"""What a run may use: only what a base station sees; also the form of the dynamics, the costs and
resets to chosen states; or any parameter."""
FEATURES_OF_THE_MODEL = {"belief", "parameters"}


class Settings(Record):
    """A learner's settings: an immutable pydantic model that refuses unknown keys.

    Subclasses add fields that JSON can hold. The user's overrides are laid over `defaults`. A field
    named `reward` is shown with the run's results; without one, the run is said to use "cost".
    A learner whose settings have a field `mixed` can train on "mixed", which sets it to true.
    """

    steps: AtLeastOne
    """Slots to learn from, over all copies of the environment."""

    @property
    def is_mixed(self) -> bool:
        return bool(getattr(self, "mixed", False))

    @classmethod
    def defaults(cls, scenario: Scenario) -> dict[str, Any]:
        """Values for the fields that depend on the scenario, such as on its time scale."""
        return {}


SettingsT = TypeVar("SettingsT", bound=Settings)


class Learner(ABC, Generic[SettingsT]):
    """One run of an algorithm.

    `train` calls `advance` until `steps_done` reaches `settings.steps`. Between calls it takes
    checkpoints, which must not change what is learned.

    Args:
        scenario: The system to learn.
        settings: An instance of `settings_type`.
        seed: The source of all its randomness, below 2**32.
    """

    settings_type: ClassVar[type[Settings]]
    access: ClassVar[Access | None] = None
    """What the algorithm itself uses, if it says. Its settings can add to that: see `access_of`."""
    chooses_checkpoint: ClassVar[bool] = True
    """If not, a run keeps its last checkpoint, and so learns from no slots beyond its `steps`."""
    keeps_limits: ClassVar[bool] = False
    """Whether it learns to meet a scenario's limits."""
    revision: ClassVar[int] = 1
    """Raise it when the same settings and seed would learn something else than before."""

    def __init__(self, scenario: Scenario, settings: SettingsT, seed: int) -> None:
        """Raise `FlowSchedError` for a scenario that the algorithm cannot learn."""
        self.scenario, self.settings, self.seed = scenario, settings, seed
        self.steps_done = 0

    @classmethod
    def access_of(cls, settings: SettingsT) -> Access | None:
        """What a run with these settings may use."""
        given = settings.model_dump()
        is_told = FEATURES_OF_THE_MODEL.intersection(given.get("features", ()))
        if is_told or given.get("reward") == "advantage" or given.get("init"):
            return "model"
        return cls.access

    @classmethod
    def extra_slots(cls, settings: SettingsT, steps_done: int) -> int:
        """The slots that it has played by then, and that `steps_done` leaves out."""
        return 0

    @abstractmethod
    def advance(self) -> dict[str, float]:
        """Learn for a moment, add the slots to `steps_done`, and return figures to log."""

    @abstractmethod
    def weights(self) -> Tensors:
        """A copy of all that `policy` needs to act as the learner would now."""

    @classmethod
    @abstractmethod
    def policy(cls, scenario: Scenario, settings: SettingsT, weights: Tensors) -> Any:
        """The agent with these weights: an object with `predict` and `views`.

        `scenario` has the classes, conditions, capacities and servers of the one trained on. Raise
        `KeyError`, `ValueError` or `RuntimeError` for weights that do not fit the settings.
        """

    @abstractmethod
    def state(self) -> Tensors:
        """A copy of all that `restore` needs, the weights and the optimiser's state included."""

    @abstractmethod
    def restore(self, state: Tensors) -> None:
        """Go on from a `state`. It is called on a new learner, whose `steps_done` is set first."""

    @classmethod
    def sb3_model(cls, scenario: Scenario, settings: SettingsT, weights: Tensors) -> Any:
        """The ordinary Stable-Baselines3 model with these weights, if the algorithm has one."""
        raise FlowSchedError(
            "this agent is not a Stable-Baselines3 model; use load_agent, whose result has predict."
        )
