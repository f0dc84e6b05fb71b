import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import sys

import pytest
from hypothesis import settings

import bayessplines as bs

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def people():
    """A simulated line list, with ages in whole years."""
    data = bs.datasets.simulate_serosurvey(1500, seed=3)
    return data.assign(age=data["age"].round())[["age", "sex", "seropositive"]]


@pytest.fixture
def counts(people):
    return people.groupby("age")["seropositive"].agg(pos="sum", total="size").reset_index()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
