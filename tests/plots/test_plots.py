import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from numpy.testing import assert_allclose
from scipy import stats

import bayessplines as bs
from bayessplines._inference.bands import informed

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")


def of_kind(ax, kind):
    return [artist for artist in ax.collections if isinstance(artist, kind)]


def test_the_usual_figure_shows_the_data_and_the_tables(counts):
    fit = bs.Seroprevalence("Counts(pos, total) ~ s(age)", counts).fit()
    figure, (top, bottom) = plt.subplots(2)
    assert fit.plot([top, bottom], draws=7) is figure
    labels = [top.get_ylabel(), bottom.get_ylabel(), bottom.get_xlabel()]
    assert labels == ["Prevalence", "Force of infection (per year)", "Age (years)"]
    assert top.yaxis.get_major_formatter()(0.25) == "25%"
    groups = fit.check_prevalence(12)
    assert_allclose(of_kind(top, PathCollection)[0].get_offsets(), groups[["age", "observed"]])
    exact = stats.binomtest(round(groups.observed[3] * groups.tested[3]), groups.tested[3])
    assert_allclose(of_kind(top, LineCollection)[0].get_segments()[3][:, 1], exact.proportion_ci())
    assert len(of_kind(top, PolyCollection)) == 3
    assert len(top.lines) == 8
    table = fit.prevalence().table()
    assert_allclose(top.lines[-1].get_ydata(), table.estimate)
    assert of_kind(top, PolyCollection)[-1].get_paths()[0].vertices[:, 1].max() == table.upper.max()


def test_labels_stay_text(people):
    data = people.rename(columns={"age": r"$\nonsense$", "sex": "_g"}).replace(
        {"f": "$a^", "m": "$b_$"}
    )
    fit = bs.Seroprevalence(r"seropositive ~ s(`$\nonsense$`, by=_g)", data).fit()
    figure = fit.plot()
    figure.canvas.draw()
    assert len(figure.axes[0].get_legend().get_texts()) == 3
    fit.plot_smoothing().figure.canvas.draw()


def test_curves_without_a_grid_are_points(people):
    fit = bs.Seroprevalence("seropositive ~ s(age) + sex", people).fit()
    ax = fit.term("sex").plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["sex = f", "sex = m"]


def test_overlays_differ_in_colour_and_dashes(people):
    model = bs.Seroprevalence("seropositive ~ s(age)", people)
    comparison = bs.compare(model.fit("pl"), model.fit())
    ax = plt.subplots()[1]
    assert comparison.plot("s(age)", ax=ax) is ax
    a, b = (line for line in ax.lines if line.get_label() in ("pl", "glmm"))
    assert a.get_color() != b.get_color()
    assert a.get_linestyle() != b.get_linestyle()
    assert comparison.plot_smoothing().axes[0].get_ylabel() == "UBRE"


def test_a_band_that_explodes_leaves_the_view():
    data = {"age": [1, 5, 10, 20, 40, 60], "pos": [2, 15, 35, 49, 50, 50], "total": 50}
    curve = (
        bs.Catalytic("Counts(pos, total) ~ s(age, k=5, sp=0.1)", data).fit().force_of_infection()
    )
    table, top = curve.table(), curve.plot().get_ylim()[1]
    assert table.query("age <= 20")["estimate"].max() < top < table["upper"].max() / 10


def test_a_rate_known_within_tenfold_sets_the_view_however_quiet_the_rest():
    lower = np.array([0.0001] * 6 + [0.015, 0.0001])
    upper = np.array([0.005] * 6 + [0.12, 5.0])
    assert informed(lower, upper).tolist() == [True] * 7 + [False]


def test_figures_of_several_panels_go_into_the_axes_given(people):
    model = bs.Seroprevalence("seropositive ~ s(age) + re(sex)", people)
    fit = model.fit()
    designs = {"fixed": lambda seed: (None, {"prevalence": 0.5})}
    fits = {"one": lambda data, seed: {"prevalence": fit.prevalence([10, 20], {"sex": "f"})}}
    study = bs.run_study(designs, fits, replicates=2, progress=False)
    for plot, count in [
        (fit.plot_groups, 2),
        (bs.compare(model.fit("pl"), fit).plot_smoothing, 2),
        (study.plot, 1),
    ]:
        figure, axes = plt.subplots(1, count + 1)
        assert plot(ax=axes[:count]) is figure
        assert [bool(ax.lines) for ax in figure.axes] == [True] * count + [False]
        assert figure.get_suptitle() == ""


@pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")
def test_a_simultaneous_band_is_drawn_without_the_noise_of_its_draws(people):
    force = bs.Seroprevalence("seropositive ~ s(age)", people).fit().force_of_infection()
    table, x = force.table(simultaneous=True), force.table().age
    edge = of_kind(force.plot(simultaneous=True), PolyCollection)[0].get_paths()[0].vertices
    upper = np.array([edge[edge[:, 0] == age, 1].max() for age in x])
    assert_allclose(upper - table.estimate, table.upper - table.estimate, rtol=0.2)
    assert np.mean((upper - table.estimate) / (table.upper - table.estimate)) == pytest.approx(
        1, 0.01
    )
    drawn, raw = (np.abs(np.diff(y[30:], 2)).mean() for y in (upper, table.upper))
    assert drawn < raw / 4
