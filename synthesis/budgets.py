"""How hard to try: the budget of states, and the one table of the shares of time and states that each stage gets.

Budgets count states, so that results repeat exactly. Shares of time matter only under a time limit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

DEFAULT_STATES = 1_000_000
UNREDUCED_STATES = 20_000_000  # without reductions the user has asked for the whole model


@dataclass(frozen=True)
class Effort:
    """The options that say how much work an evaluation or a search may do."""

    reductions: bool = True
    max_states: int | None = None
    seed: int = 0
    steps: int = 150_000_000  # the most steps of one simulation
    precision: float = 0.009  # the relative half-width at which a simulation ends sooner
    truncates_early: bool = False  # stop exploring a chain whose frontier stays likely, as is always done with repair
    # The stages of each fixed time and of a life under wear. If set, the model with these stages is taken as the truth.
    stages: int = 0
    timers: int = 0  # the stages of each fixed time, if they are not `stages`
    horizon: float = math.inf  # the latest time that the stages of wear must serve
    restless: bool = False  # the model that synthesis optimises, in which an outage gives no rest

    @property
    def states(self) -> int:
        """The most nodes in one model."""
        return self.max_states or (DEFAULT_STATES if self.reductions else UNREDUCED_STATES)


class Time:
    """The share of the remaining time that each stage gets. A stage within another takes a share of that one's."""

    # Evaluation
    COMPUTING_BEFORE_SIMULATION = 0.6
    METHOD_BEFORE_ANOTHER = 0.7
    UNTIL_FAILURE_WITH_MONITORS = 0.6  # before the measures that go on after it
    UNRELIABILITY_BEFORE_MTTF = 0.6
    UNREDUCED_CHAIN = 0.7  # before its likely part
    MTTF_OF_CORE = 0.7
    ROUGH_MTTF = 0.2
    COMPOSING_FOR_SIMULATION = 0.3
    SAFETY_NET = 0.5  # the check that it is idle
    CONFLUENCE = 0.3  # of the orders of dependents

    # Search under full observation
    FIXED_ORDER_VALUE = 0.6
    BOUND_BEFORE_STAND_IN = 0.5
    STAND_IN = 0.6  # before its strategy is evaluated on the true tree
    REARRANGING = 0.4
    LOCAL_BEFORE_RESCUING = 0.7
    SEARCH_BEFORE_CORRECTIVE = 0.9  # which tells the price of never waiting and never switching preventively
    COMPLETE_CHAIN = 0.5  # before its likely part
    RULES = 0.4
    FINEST_PARTS = 0.8
    BRANCHES = 0.5
    ONE_PART = 0.5
    BOUND_BY_PARTS = 0.5
    BOUND_WITH_CLOCK = 0.6
    EPOCHS_BEFORE_ANOTHER_MODEL = 0.7
    REFINING_EPOCHS = 0.4
    SERVICE_AS_TIE_BREAK = 0.4

    # Search with monitors
    MONITORED_SEARCH = 0.93  # before its switchings are counted
    SEARCH_BEFORE_RANKING = 0.25
    NEW_SINGLE_POINTS = 0.3
    SWITCHINGS = 0.5
    SWITCHINGS_BEFORE_RANKING = 0.1
    RUNS_FOR_SWITCHINGS = 0.5  # within either of the two above
    TIME_SCALE = 0.05
    BASELINE_VALUE = 0.3
    FIRST_BASELINE_AGAIN = 0.9
    ALL_SEEING_FIXED_ORDER = 0.15
    REACTIVE_TABLE = 0.15
    IMPROVING = 0.9
    DETECTION_MACHINE = 0.7
    FULL_INFORMATION = 0.4
    CLUSTERS = 0.6
    ONE_CLUSTER = 0.8  # times the root of its share of the clusters
    MONITORED_BOUND = 0.45
    WHOLE_MACHINE = 0.5
    DIAGNOSIS_AT_FATAL_NODES = 0.2
    SCREENING = 0.5
    ONE_SCREENED = 0.4  # over the root of the number that are left
    CANDIDATE_VALUE = 0.6
    LAST_CANDIDATE_VALUE = 0.8

    LADDERS = 0.6  # of one cluster, before policy iteration
    ONLY_LADDERS = 0.85  # before its times are priced
    SERVICE_OF_FINALISTS = 0.5
    COMPUTED_ACTIVITY = 0.7  # before it is simulated

    # Policy iteration for one cluster; the work that a pass may do follows the same shares
    WITHOUT_TIMEOUTS = 0.5
    WARM_START = 0.25
    AFTER_WARM_START = 0.3
    WARM_START_WITH_TIMEOUTS = 0.4
    WITH_TIMEOUTS = 0.8

    # The bound with monitors
    SINGLE_STEP_BOUND = 0.7
    FINDING_THE_CORE = 0.3
    OPTIMUM_AT_EVENTS = 0.4
    BOUND_BEFORE_DELAYED_OBSERVATION = 0.6
    BOUND_BY_BRANCHES = 0.7
    BOUND_OF_WHOLE = 0.5
    BELIEFS = 0.4
    LAST_BELIEFS = 0.7  # once the search has ended
    BELIEF_MODEL = 0.5
    REFINING_BELIEFS = 0.6  # before the relaxation is solved for the objective
    RELAXING_BRANCHES = 0.7

    # Analysis
    REQUIREMENTS = 0.3
    MAIN_REQUIREMENT = 0.5  # before the further ones
    SERVICE_BEFORE_REQUIREMENTS = 0.5
    SEARCH_BEFORE_REQUIREMENTS = 0.85
    DEPARTURES = 0.5
    OBSERVABILITY = 0.6
    FULL_FUNCTION = 0.3
    DEGRADATION = 0.5
    EXTREMES_OF_A_MEASURE = 0.5
    ALL_CUT_SETS = 0.2
    CUT_SETS_OF_AN_ORDER = 0.4
    EXHAUSTIVE_TOLERANCE = 0.5
    ONE_QUERY = 0.25  # of z3, for fault tolerance
    FUSSELL_VESELY = 0.3

    # Audit
    AUDITED_VALUE = 0.3
    AUDITED_ACTIVITY = 0.15
    BEST_STRATEGY = 0.6
    ILLEGAL_ACTIONS = 0.4
    WORSE_ACTIONS = 0.7
    REGRETS = 0.6

    # Report
    FIRST_FIGURES = 0.3
    TIME_AXIS = 0.15
    SERVICE_TABLE = 0.4
    ACTIVITY_TABLE = 0.1  # for each recovery
    DETECTION_TABLE = 0.8
    RULES_OF_A_MACHINE = 0.3


class Work:
    """The multiplications that a stage may do for each state of the budget."""

    BELIEFS = 2500
    MOST_STATES = 5 * DEFAULT_STATES  # a larger budget counts as this one


class States:
    """The number by which the budget of states is divided, for each kind of model."""

    MODULE = 10  # a subtree that is lumped
    FED_PART = 20  # a subsystem with its feeds, which is solved for many of their times
    CYCLIC_CHAIN = 2  # with repair, a state takes longer to solve
    BEFORE_FREQUENCY = 10  # a larger chain of repairable parts is first bounded by the frequency of its failures
    CHAIN_OF_PARTS = 5  # it is cyclic, and has so many edges that a larger one is not completed
    PART_FOR_FREQUENCY = 20  # before lumping
    TIMER_CHAIN = 5
    STAGES = 3  # a chain with stages, of which several are solved
    SMALL_MODEL = 10  # solved whole, whatever the gap
    SMALL_MODEL_WITH_REPAIR = 25
    WHOLE_FOR_SERVICE = 250  # beside its parts, where it only tightens the bound
    PART = 2  # two are solved at a time
    MACHINE = 2
    CORRECTIVE_PRICE = 10
    CANDIDATE_WITH_MONITORS = 4  # of the default budget, since many are evaluated
    HIDDEN_MODEL = 25
    LADDER_CHAIN = 30
    MONITORED_BOUND = 25  # twice that with repair
    REACTIVE_RULE = 5  # as the baseline of an analysis
    REACTIVE_CANDIDATE = 100
    USUAL_COURSE = 50  # in which single points are looked for after a synthesis
    AUDITED_TURNS = 10
    CUT_SETS = 5
    REWEIGHTED_CHAIN = 30  # where solving the part again for each unit would do as well
