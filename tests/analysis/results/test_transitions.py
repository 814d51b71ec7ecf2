"""What a mapping of transition probabilities prints and tabulates."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests.calls import COLON, fit_illness_death


def test_counts_and_words_fit_the_model():
    well = fit_illness_death().table([365]).to_frame("pandas")["events"][0]
    assert well == np.sum((COLON["recurred"] == 1) | (COLON["died"] == 1))
    assert "Markov" in fit_illness_death(start=365, markov=True).describe()
    assert (
        "a presmoothing bandwidth for each transition"
        in fit_illness_death(bandwidth="plugin").describe()
    )
    with pytest.warns(jps.PresmoothWarning, match="before start=365"):
        fit_illness_death(start=365).value_at(100)
    with pytest.raises(KeyError, match="A label has 3 parts"):
        fit_illness_death(by="treatment")["Obs"]


def test_a_state_keeps_its_column_beside_a_group_of_that_name():
    data = jps.datasets.colon()
    fits = jps.illness_death(
        "recurrence_days", "recurred", "days", "died", {**data, "to": data["treatment"]}, by="to"
    )
    frame = fits.value_at(365).to_frame("pandas")
    assert list(frame)[:3] == ["to_group", "from", "to"]
    assert set(frame["to"]) == {0, 1, 2}
