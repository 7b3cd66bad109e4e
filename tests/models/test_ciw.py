"""Ciw's networks, converted: against closed forms, and against Ciw's own simulations."""

import math
import random

import ciw
import numpy as np
import pytest
from ciw import dists, routing
from scipy import stats

import planner
from planner import InvalidInput

Exp, Fixed, INF = dists.Exponential, dists.Deterministic, math.inf


def single(service=None, arrivals=None, servers=1, **more):
    return ciw.create_network(
        arrival_distributions=[arrivals or Exp(0.5)],
        service_distributions=[service or Exp(1)],
        number_of_servers=[servers],
        **more,
    )


def three(route, **more):
    fields = {
        "arrival_distributions": [Exp(1), None, None],
        "service_distributions": [Exp(3), Exp(1), Exp(0.8)],
        "number_of_servers": [1, 1, 1],
    }
    return ciw.create_network(routing=route, **fields | more)


def split_by(router):
    return three(routing.NetworkRouting([router, routing.Leave(), routing.Leave()]))


def two_classes(option, second=None, **more):
    return ciw.create_network(
        arrival_distributions={"A": [Exp(0.2)], "B": [Exp(0.3)]},
        service_distributions={"A": [Exp(1)], "B": [second or Exp(1)]},
        number_of_servers=[1],
        priority_classes=({"A": 0, "B": 1}, [option]),
        **more,
    )


def system_of(network):
    return planner.Study(model=network).model


def mean(network, measure):
    return pytest.approx(planner.solve(network, measure, basis="exact").mean, rel=1e-6)


def moments_of_service(system):
    """The first two, over the steps that a mixture becomes."""
    steps = system.layout.steps
    cases = [(0, 1)] if steps[0].uses else list(steps[0].route.shares())
    return [sum(p * steps[k].time.moment(order) for k, p in cases) for order in (1, 2)]


@pytest.mark.parametrize(
    "law",
    [
        Fixed(2),
        Exp(4),
        dists.Uniform(1, 3),
        dists.Triangular(1, 2, 6),
        dists.Gamma(3, 0.5),
        dists.Normal(1, 2),
        dists.Lognormal(-0.5, 0.7),
        dists.Weibull(2, 1.5),
        dists.Erlang(5, 3),
        dists.Empirical([1, 1, 4]),
        dists.Pmf([3, 1], [0.2, 0.8]),
        dists.Poisson(3),
        dists.Geometric(0.3),
        dists.Binomial(5, 0.3),
        dists.HyperExponential([1, 5], [0.3, 0.7]),
        dists.HyperErlang([1, 5], [0.3, 0.7], [2, 3]),
        dists.Coxian([1, 2, 2], [0.3, 0.5, 1.0]),
        dists.MixtureDistribution([Exp(2), dists.Pmf([3, 1], [0.2, 0.8])], [0.4, 0.6]),
        Exp(2) + dists.Uniform(1e-7, 3) + dists.Empirical([1, 2]),
        Fixed(60) * dists.Erlang(5, 3),
        dists.Gamma(3, 0.5) / Fixed(4),
        dists.Empirical([5, 7]) - dists.Empirical([1, 2]),
    ],
    ids=repr,
)
def test_a_distribution_keeps_the_moments_that_ciw_gives_it(law):
    expected = [law.mean, law.variance + law.mean**2]
    assert moments_of_service(system_of(single(law))) == pytest.approx(expected, rel=1e-9)


def test_a_truncated_normal_is_drawn_and_solved_as_scipy_has_it():
    law, network = stats.truncnorm(-0.5, INF, 1, 2), single(dists.Normal(1, 2), Exp(0.2))
    time = system_of(network).layout.steps[0].time
    assert time.cdf([0, 1, 4]) == pytest.approx(law.cdf([0, 1, 4]))
    assert stats.kstest(time.sample(np.random.default_rng(1), 20_000), law.cdf).pvalue > 0.001
    assert mean(network, "waiting_time") == 0.2 * law.moment(2) / (2 * (1 - 0.2 * law.mean()))


def from_three(n, Q=None, next_ind=None, next_node=None):
    return 0.0 if n < 3 else 1.0


@pytest.mark.parametrize(
    "limit",
    [{"queue_capacities": [1]}, {"system_capacity": 3}, {"baulking_functions": [from_three]}],
)
def test_three_ways_to_an_mm2_queue_with_three_places(limit):
    # The states 0 to 3 are in proportion 4 : 4 : 2 : 1.
    assert mean(single(Exp(1), Exp(1), 2, **limit), "blocking_probability") == 1 / 11


def test_a_jackson_network_with_two_entries():
    matrix = [[0.0, 0.3, 0.2], [0.1, 0.0, 0.0], [0.0, 0.0, 0.25]]
    network = three(matrix, arrival_distributions=[Exp(1), Exp(0.2), None])
    loads = np.linalg.solve(np.eye(3) - np.transpose(matrix), [1, 0.2, 0]) / [3, 1, 0.8]
    assert mean(network, "sojourn_time") == sum(loads / (1 - loads)) / 1.2


def test_a_fixed_route():
    network = three(
        routing.ProcessBased(lambda ind, simulation: [1, 1]),
        arrival_distributions=[Exp(0.5), None, None],
    )
    assert system_of(network).traffic.loads[0] == pytest.approx(3 * 0.5 / 3)


@pytest.mark.parametrize(("option", "stay"), [(False, 1.625), ("resume", 1.25), ("resample", 1.25)])
def test_priorities(option, stay):
    # Cobham's formula; and with pre-emption, an M/M/1 queue of the first class alone.
    assert mean(two_classes(option), "A_sojourn_time") == stay


def test_only_a_simulation_says_which_nodes_share_a_processor():
    network = single(servers=INF)
    assert "PSNode" in planner.solve(network).warnings[0]
    assert mean(ciw.Simulation(network, node_class=ciw.PSNode), "sojourn_time") == 2
    delay = planner.solve(ciw.Simulation(network))
    assert (delay.mean, delay.warnings) == (pytest.approx(1), ())


def test_schedules_are_converted_with_warnings():
    shifts = ciw.Schedule([2, 3], [4, 10], offset=7.0)
    system = system_of(single(None, dists.PoissonIntervals([1, 0.5], [2, 10], 50), shifts))
    servers, rates = system.layout.resources[0].servers, system.layout.classes[0].arrivals
    assert (servers.period, servers.starts, servers.values) == (10, (0, 1, 7), (2, 3, 2))
    assert (rates.period, rates.starts, rates.values) == (10, (0, 2), (1, 0.5))
    for words in ("whole new set of servers", "offset of 7", "max_sample_date of 50"):
        assert any(words in warning for warning in system.input_warnings())


def test_ties_bring_a_warning_only_where_their_order_matters():
    assert "one instant" in system_of(single(Fixed(1), Fixed(1), queue_capacities=[0])).notes[0]
    assert not system_of(single(Fixed(1), Fixed(1))).notes
    assert not system_of(single(Fixed(1), queue_capacities=[0])).notes


def pair(arrivals, **more):
    return ciw.create_network(
        arrival_distributions={"A": [arrivals[0]], "B": [arrivals[1]]},
        service_distributions={"A": [Exp(1)], "B": [Exp(1)]},
        number_of_servers=[1],
        **more,
    )


def notes_of(network):
    return " ".join(system_of(network).notes)


def test_ties_of_patience_of_mixtures_and_of_two_streams():
    impatient = {"reneging_time_distributions": [Fixed(1)]}
    partly_fixed = dists.MixtureDistribution([Exp(1), Fixed(1)], [0.5, 0.5])
    assert "one instant" in notes_of(single(Exp(0.3), Fixed(1), queue_capacities=[1], **impatient))
    assert "one instant" in notes_of(single(partly_fixed, Fixed(1), queue_capacities=[0]))
    assert "one instant" in notes_of(pair([Fixed(3), Fixed(6)]))
    assert "one instant" in notes_of(single(Fixed(0), dists.Poisson(2), queue_capacities=[0]))
    assert not notes_of(single(Fixed(1), queue_capacities=[1], **impatient))
    assert not notes_of(single(Fixed(2), Fixed(1), **impatient))
    assert not notes_of(pair([Fixed(3), Exp(0.2)]))


def test_an_object_with_a_state_in_two_places_is_named():
    shifts, twin = (ciw.Schedule([2, 3], [4, 10]) for _ in range(2))
    # Even a node to which nobody comes takes its turns.
    idle = [[0.0, 1.0, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
    assert "nodes 1, 3 share" in notes_of(three(idle, number_of_servers=[shifts, 2, shifts]))
    assert "share" not in notes_of(three(idle, number_of_servers=[shifts, twin, 1]))
    rates, twin = (dists.PoissonIntervals([0.1, 0.2], [2, 10], 50) for _ in range(2))
    assert "A at node 1, B at node 1 share" in notes_of(pair([rates, rates]))
    assert "share" not in notes_of(pair([rates, twin]))


@pytest.mark.parametrize(("first", "second", "wait"), [(-1, 0, 0.5 / 0.35), (-2, -1, 0.5 / 0.8)])
def test_a_negative_priority_counts_from_the_end(first, second, wait):
    # Cobham's formula for A: served last, and served first.
    network = pair([Exp(0.2), Exp(0.3)], priority_classes={"A": first, "B": second})
    assert mean(network, "A_waiting_time") == wait
    assert ("negative priority" in notes_of(network)) == (second >= 0)
    ciw.seed(1)
    (simulation := ciw.Simulation(network)).simulate_until_max_time(30_000)
    waits = [r.waiting_time for r in simulation.get_all_records() if r.customer_class == "A"]
    means = list(map(np.mean, np.array_split(waits, 20)))
    assert abs(np.mean(means) - wait) <= 4 * stats.sem(means)


def changing_classes():
    return ciw.create_network(
        arrival_distributions={"A": [Exp(0.5), None], "B": [None, None]},
        service_distributions={"A": [Exp(2), Exp(1)], "B": [Exp(1), Exp(4)]},
        number_of_servers=[1, 1],
        queue_capacities=[3, INF],
        routing={"A": [[0.0, 0.5], [0.0, 0.0]], "B": [[0.0, 1.0], [0.0, 0.5]]},
        class_change_matrices=[
            {"A": {"A": 0.4, "B": 0.6}, "B": {"A": 0.0, "B": 1.0}},
            {"A": {"A": 1.0, "B": 0.0}, "B": {"A": 0.0, "B": 1.0}},
        ],
    )


LINE = [[0.0, 1.0, 0.0], [0.0, 0.0, 0.7], [0.0, 0.0, 0.0]]
NETWORKS = {
    "blocking": lambda: three(LINE, queue_capacities=[2, 0, 1]),
    "system capacity": lambda: three(LINE, system_capacity=3),
    "load balancing": lambda: split_by(routing.LoadBalancing([2, 3])),
    "shortest line": lambda: split_by(routing.JoinShortestQueue([2, 3])),
    "cycle": lambda: split_by(routing.Cycle([2, 3, -1])),
    "class changes": changing_classes,
    "groups who renege": lambda: single(
        dists.HyperExponential([1, 4], [0.3, 0.7]),
        batching_distributions=[dists.Poisson(2)],
        reneging_time_distributions=[Exp(0.5)],
        queue_capacities=[4],
    ),
    "baulking from outside only": lambda: single(
        Exp(1.5), Exp(1), routing=[[0.4]], baulking_functions=[from_three]
    ),
    "a capacity under shifts": lambda: single(
        Fixed(0.01), dists.Uniform(0, 2), ciw.Schedule([0, 1], [6, 8]), queue_capacities=[2]
    ),
}


def ciw_batches(network, length, count=20):
    """The stay of those admitted, and the share lost, in each batch after one of warm-up."""
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(length * (count + 2))
    visits = [each.data_records for each in simulation.nodes[-1].all_individuals]
    began, ended = np.array([(v[0].arrival_date, v[-1].exit_date) for v in visits]).T
    lost = np.array([v[0].record_type in ("rejection", "baulk") for v in visits])
    batches = [began // length == k + 1 for k in range(count)]
    return {
        "sojourn_time": [(ended - began)[batch & ~lost].mean() for batch in batches],
        "blocking_probability": [lost[batch].mean() for batch in batches],
    }


@pytest.mark.parametrize("name", NETWORKS)
def test_against_ciws_own_simulation(name):
    network = NETWORKS[name]()
    # Converted after the run, which leaves attributes behind on routers and schedules.
    for measure, means in ciw_batches(network, 320).items():
        ours = planner.simulate(network, measure, length=160_000, warmup=320, seed=1).mean
        assert abs(ours - np.mean(means)) <= 4 * stats.sem(means)


def test_a_sequence_of_arrivals_that_ends_becomes_a_list():
    network = single(Fixed(3), dists.Sequential([1, 1, 0.5, INF]))
    # They come at 1, 2 and 2.5, and start at 1, 4 and 7.
    run = planner.simulate(network, "waiting_time", horizon="empty")
    assert run.mean == pytest.approx((2 + 4.5) / 3)


def test_every_door_takes_a_network():
    network, faster = single(), single(Exp(1.5))
    assert planner.plan(network, "number_in_system").run_length == pytest.approx(36878, abs=1)
    swept = planner.sweep(network, {"resources.node_1.servers": [2]}, "waiting_time")
    assert swept.records[0]["mean"] == pytest.approx(1 / 15)
    assert planner.compare(network, system_of(faster)).difference == pytest.approx(-1)
    run = planner.simulate(network, "number_in_system", length=1e5, seed=1)
    assert planner.analyze(
        run, model=network, measure="number_in_system"
    ).theory.mean.theory == pytest.approx(1)


@pytest.mark.parametrize("name", ["class changes", "groups who renege", "system capacity"])
def test_a_saved_network_gives_the_same_answer(name, tmp_path):
    study = planner.Study(model=NETWORKS[name](), measure="waiting_time", seed=3)
    planner.save(study, tmp_path / "study.json")
    loaded = planner.load(tmp_path / "study.json")
    before, after = (planner.simulate(each, length=1000) for each in (study, loaded))
    assert (after.mean, after.warnings) == (before.mean, before.warnings)


@pytest.mark.parametrize(
    "study",
    [
        {"model": planner.Queue(arrival_rate=0.1, service=stats.gamma(2))},
        {"model": planner.Queue(arrival_rate=0.1, service_rate=1), "measure": lambda n: n},
    ],
)
def test_what_a_file_cannot_hold_is_not_saved(study, tmp_path):
    with pytest.raises(InvalidInput, match="cannot hold"):
        planner.save(study, tmp_path / "study.json")
    assert not list(tmp_path.iterdir())


class Slower(dists.Exponential):
    def sample(self, t=None, ind=None):
        return 2 * super().sample(t, ind)


class Sleepy(ciw.Node):
    pass


def from_a_later_version():
    network = single()
    network.service_centres[0].vacations = True
    return network


REFUSED = {
    "service_distributions.Customer.node_1: Slower is a class of your own": lambda: single(
        Slower(1)
    ),
    "Sequential": lambda: single(dists.Sequential([1, 2])),
    "arrival_distributions.*a mixture": lambda: single(
        None, dists.HyperExponential([1, 2], [0.5, 0.5])
    ),
    "visited twice": lambda: single(
        dists.PhaseType([1, 0, 0], [[-2, 1, 1], [1, -1, 0], [0, 0, 0]])
    ),
    "CombinedDistribution": lambda: single(Exp(1) * Exp(1)),
    "Slotted": lambda: single(servers=ciw.Slotted([1, 2], [1, 1])),
    "preemption='resume'": lambda: single(servers=ciw.Schedule([1, 2], [1, 2], "resume")),
    "no servers": lambda: single(servers=0),
    "'restart'": lambda: two_classes("restart"),
    "'resample'": lambda: two_classes("resample", Fixed(1)),
    "pre-emption together with reneging": lambda: two_classes(
        "resume", reneging_time_distributions={"A": [None], "B": [Exp(1)]}
    ),
    "priority_classes.*negative priority": lambda: pair(
        [Exp(0.2)] * 2, priority_classes=({"A": -1, "B": 0}, ["resume"])
    ),
    "priority_classes.A: got -5": lambda: pair([Exp(0.2)] * 2, priority_classes={"A": -5, "B": 0}),
    "lowest priority": lambda: two_classes(
        False, baulking_functions={"A": [from_three], "B": [None]}
    ),
    "class_change_time_distributions.B": lambda: two_classes(
        False, class_change_time_distributions={"B": {"A": Exp(1)}}
    ),
    "baulking_functions.*gives 0 below": lambda: single(
        baulking_functions=[lambda n, **_: n / (n + 1)]
    ),
    "reads nothing but that number": lambda: single(
        baulking_functions=[lambda n, **_: n > 3 + (random.random() < 1e-9)]
    ),
    "service_disciplines": lambda: single(service_disciplines=[lambda waiting, t: waiting[0]]),
    "ps_thresholds": lambda: single(servers=INF, ps_thresholds=[2]),
    "block themselves": lambda: single(routing=[[0.2]], queue_capacities=[2]),
    "tie_break": lambda: split_by(routing.LoadBalancing([2, 3], tie_break="order")),
    "ProcessBased": lambda: three(routing.ProcessBased(lambda ind, _: [random.choice([2, 3])])),
    "FlexibleProcessBased": lambda: three(routing.FlexibleProcessBased(list, "any", "random")),
    "system_capacity": lambda: three(LINE, system_capacity=4, queue_capacities=[1, INF, INF]),
    "node_class.*Sleepy": lambda: ciw.Simulation(single(), node_class=Sleepy),
    "'vacations'": from_a_later_version,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_does_not_convert_is_refused_by_name(words):
    network = REFUSED[words]()
    with pytest.raises(InvalidInput, match=words):
        planner.plan(network)
