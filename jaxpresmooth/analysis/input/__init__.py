"""From a user's columns and arguments to checked rows."""

from jaxpresmooth.analysis.input._arguments import numbers_in, positive_numbers, read_seed
from jaxpresmooth.analysis.input._causes import Causes, read_causes
from jaxpresmooth.analysis.input._columns import (
    as_array,
    as_column,
    as_table,
    check_predictions_aligned,
    find_column,
)
from jaxpresmooth.analysis.input._dataset import (
    Dataset,
    Source,
    read_dataset,
    without_unknown_events,
)
from jaxpresmooth.analysis.input._events import one_or_several
from jaxpresmooth.analysis.input._groups import name_of
from jaxpresmooth.analysis.input._observations import Observations, count_distinct
from jaxpresmooth.analysis.input._reading import (
    DroppingRule,
    MissingRule,
    WeightKindOption,
    check_probabilities,
)
from jaxpresmooth.analysis.input._values import as_numbers

__all__ = [
    "Causes",
    "Dataset",
    "DroppingRule",
    "MissingRule",
    "Observations",
    "Source",
    "WeightKindOption",
    "as_array",
    "as_column",
    "as_numbers",
    "as_table",
    "check_predictions_aligned",
    "check_probabilities",
    "count_distinct",
    "find_column",
    "name_of",
    "numbers_in",
    "one_or_several",
    "positive_numbers",
    "read_causes",
    "read_dataset",
    "read_seed",
    "without_unknown_events",
]
