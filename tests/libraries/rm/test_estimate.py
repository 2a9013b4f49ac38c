"""`dtsim rm estimate`: answers worked by hand, rates recovered from simulated history, and faults."""

import json
import math
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from scipy import optimize, stats

from dtsim import rm
from dtsim.libraries.rm.optimisers import unconstraining

NORMAL = [14, 22, 17, 25, 19, 12, 21], [20, 20, 24, 18, 26]
POISSON = [3, 5, 2, 6, 4, 4], [5, 5, 7, 4]
LOG = """departure,product,booked
2025-03-10,Y,2025-03-01
2025-03-10,Y,2025-03-10
2025-03-11,Y,2025-03-04
2025-03-11,Q,2025-03-02
"""
NO_CLOSURES = "departure,product,from,until\n"
# Customers a day in each ten of the thirty days, the earliest first.
RATES = {"full": [0.2, 0.5, 1.5], "saver": [2.0, 1.5, 1.0]}


def summary(exact, censored):
    rows = [*(f"{x},no" for x in exact), *(f"{x},yes" for x in censored)]
    return "departure,sold,closed\n" + "".join(f"{n},{row}\n" for n, row in enumerate(rows))


def run(project, history, *options, closures=None):
    project.write({"h.csv": history} | ({"c.csv": closures} if closures else {}))
    return project.dtsim("rm", "estimate", "h.csv", *["--closures", "c.csv"] * bool(closures), *options)


def estimate(project, history, *options, closures=None):
    done = run(project, history, *options, "--json", closures=closures)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def simulated(departures, form="%Y-%m-%d %H:%M:%S"):
    """The saver closes for good after 45 bookings in all, and everything after 50. Cancellations free nothing."""
    random, log, closures = (
        np.random.default_rng(0),
        ["departure,product,booked,cancelled,no-show"],
        [NO_CLOSURES.strip()],
    )
    for number in range(departures):
        date = datetime(2020, 1, 1) + timedelta(days=number)

        def at(time, date=date):
            return f"{date + timedelta(days=time - 29):{form}}"

        customers = [
            (10 * (stretch + random.random()), product)
            for product, rates in RATES.items()
            for stretch, rate in enumerate(rates)
            for _ in range(random.poisson(10 * rate))
        ]
        sold = 0
        for time, product in sorted(customers):
            if sold < (45 if product == "saver" else 50):
                sold, ends = sold + 1, time + random.exponential(1 / 0.02)
                fate = f"{at(ends)}," if ends < 30 else f",{random.random() < 0.1}"
                log.append(f"{date:%Y-%m-%d},{product},{at(time)},{fate}")
                if sold in (45, 50):
                    closures.append(f"{date:%Y-%m-%d},{'saver' * (sold == 45)},{at(time)},")
    return "\n".join(log), "\n".join(closures)


def test_a_normal_demand(project):
    found = estimate(project, summary(*NORMAL), "--demand", "normal")
    only = found["products"]["all"]
    assert [only[x] for x in ("demand", "sd", "sales")] == pytest.approx([21.8056, 5.6310, 19.8333], abs=5e-5)
    assert (only["censored"], only["records"]) == (5, 12)
    header, row = (project.path / "segments-estimated.csv").read_text().splitlines()
    assert (header, row[:31]) == ("name,arrivals,start,end,customers,sd", "all,normalCount,0,1,21.8056,5.6")


def test_a_poisson_demand_by_flags_or_by_limits(project):
    limits = [*(f"{x},9" for x in POISSON[0][1:]), f"{POISSON[0][0]},", *(f"{x},{x}" for x in POISSON[1])]
    by_limit = "Flight,Bookings,Booking limit\n" + "".join(f"F{n},{row}\n" for n, row in enumerate(limits))
    for history in (summary(*POISSON), by_limit, summary(POISSON[0], [*POISSON[1], 0, 0])):
        found = estimate(project, history, "--horizon", 10)
        assert found["products"]["all"]["demand"] == pytest.approx(5.1458, abs=5e-5)
        assert found["segments"][0]["rate"] == pytest.approx([0.51458], abs=5e-6)


@pytest.mark.parametrize(("exact", "censored"), [NORMAL, POISSON, ([3, 4], [9] * 500), ([900, 1000], [1, 950])])
def test_the_estimates_and_their_errors_are_those_of_the_likelihood(exact, censored):
    records, step = ([*exact, *censored], [False] * len(exact) + [True] * len(censored)), 1e-3

    def poisson(mean):
        return -stats.poisson.logpmf(exact, mean).sum() - stats.poisson.logsf(np.subtract(censored, 1), mean).sum()

    def normal(mean, sd):
        return -stats.norm.logpdf(exact, mean, sd).sum() - stats.norm.logsf(censored, mean, sd).sum()

    def check(loss, best, error):
        below, at, above = (loss(best + each * step * error) for each in (-1, 0, 1))
        assert abs(above - below) < 1e-3 * step and below + above - 2 * at == pytest.approx(step**2, rel=1e-3)

    mean = unconstraining.poisson_mean(*records)
    check(poisson, mean, unconstraining.poisson_error(*records, mean))
    mean, sd = unconstraining.normal_law(*records)

    def profile(mean):
        return optimize.minimize_scalar(lambda x: normal(mean, x), (0.9 * sd, sd))

    check(lambda x: profile(x).fun, mean, unconstraining.normal_error(*records, mean, sd))
    assert profile(mean).x == pytest.approx(sd, rel=1e-6)


def test_records_that_do_not_vary():
    assert unconstraining.normal_law([4, 4, 3], [False, False, True]) == (4, 0)
    assert unconstraining.poisson_mean([0, 0, 0], [False, False, True]) == 0


@pytest.mark.parametrize(
    ("early", "late"), [("6,2", "2,0"), ("0,4", "4,6"), ("2025-03-05,2025-03-08", "2025-03-09,2025-03-10")]
)
def test_unequal_stretches_however_they_are_written(project, early, late):
    found = estimate(project, f"date,from,to,sold,closed\n2025-03-10,{late},6,no\n2025-03-10,{early},2,no\n")
    assert [found["segments"][0][x] for x in ("start", "end", "rate")] == [0, 6, [0.5, 0.5, 3]]
    assert found["products"]["all"]["standardError"] == pytest.approx(math.sqrt(8))


def test_a_stretch_that_was_never_open_is_not_zero_demand(project):
    found = estimate(project, "date,start,end,sold,closed\n1,0,4,8,no\n1,4,6,0,yes\n")
    assert found["segments"][0]["rate"] == [2, 2, 2] and "open from time 4 to 6" in found["warnings"][0]
    assert found["products"]["all"]["standardError"] == pytest.approx(1.5 * math.sqrt(8))


def test_named_columns_and_a_product_in_two_parts(project):
    history = "Tag,Flight,Klasse,Verkauft,Zu\n1,AB,Y,4,no\n1,CD,Y,9,no\n2,AB,y,6,no\n"
    named = "departure=Tag", "product=Klasse", "product=flight", "sold=Verkauft", "closed=Zu"
    found = estimate(project, history, *(f"--column={each}" for each in named))
    assert {name: each["demand"] for name, each in found["products"].items()} == {"Y-AB": 5, "Y-CD": 9}
    assert "'Y-CD' lacks a row for 1 of the 2 departures" in found["warnings"][0]


@pytest.mark.parametrize(
    ("closures", "days_open"),
    [
        ("", 20),  # Q had no booking on the 10th, and that counts
        ("2025-03-10,Q,2025-03-03,2025-03-06", 16),
        ("2025-03-10,q,7,4", 16),
        ("2025-03-10,Q,2025-03-03 12:00,2025-03-06 00:00", 17.5),
        ("2025-03-10,Q,7,4\n10 March 2025,,5,2\n2025-03-10,Q,6,6", 14),
        ("2025-03-11,Q,2025-03-02,", 10.5),  # it sold on the day that it closed
        ("2025-03-10,Q,,", 10),
        (",Q,2,0", 14),
        ("2025-03-10,Y,7,4\n2026-01-01,Q,7,4", 20),
    ],
)
def test_a_rate_is_bookings_over_open_time(project, closures, days_open):
    found = estimate(project, LOG, closures=NO_CLOSURES + closures)
    assert (found["horizon"], found["departures"]) == (10, 2)
    assert found["products"]["Q"]["demand"] == pytest.approx(10 / days_open)


def test_a_moment_of_being_open_makes_no_rate(project):
    log, closures = "departure,lead\n1,7.5\n1,4.99\n2,6.5\n", "departure,from,until\n1,4.99,0\n2,5,0\n"
    found = estimate(project, log, "--checkpoints=5", "--horizon=10", closures=closures)
    assert found["segments"][0]["rate"] == [0.2, 0.2] and "hardly ever open from time 5 to 10" in found["warnings"][0]


def test_a_departure_with_no_bookings_and_a_booking_while_closed(project):
    log = "departure,days before,seats\nA,9,1\nA,3,1\nA,5,1\nB,,0\n"
    found = estimate(project, log, closures="departure,from,until\nA,6,4\nC,4,0\n")
    assert found["departures"] == 3 and found["products"]["all"]["demand"] == pytest.approx(10 * 2 / 22)
    assert "no booking of the departure 'C'" in found["warnings"][0] and "while it was closed" in found["warnings"][1]


def test_groups_cancellations_and_no_shows(project):
    log = "departure,lead,rooms,cancelled on,no show\n1,8.5,1,6.5,\n1,4,3,,yes\n1,3,1,,no\n1,1,1,,\n"
    found = estimate(project, log)
    assert found["segments"][0] | {"rate": 0} == {
        "name": "all",
        "arrivals": "poisson",
        "start": 0,
        "end": 9,
        "rate": 0,
        "units": [1, 3],
        "unitWeights": [3, 1],
        "showUp": 0.666667,
        "cancelRate": 0.1,
    }
    assert found["products"]["all"]["demand"] == pytest.approx(6)
    statuses = "".join(f"1,2.5,{each}\n" for each in ("Canceled", "No-Show", "Check-Out", "Waitlist"))
    found = estimate(project, "departure,lead,status\n" + statuses)
    assert math.exp(-2.5 * found["segments"][0]["cancelRate"]) == pytest.approx(3 / 4, rel=1e-5)
    assert found["segments"][0]["showUp"] == 0.666667 and "h.csv:5:3" in found["warnings"][1]


def test_times_in_different_zones(project):
    log = "departure,booked\n2025-03-10T09:00+09:00,2025-03-09T23:00Z\n2025-03-10T09:00+09:00,2025-03-09T00:30Z\n"
    found = estimate(project, log, closures="from,until\n2025-03-09T07:00-05:00,2025-03-09T13:00-05:00\n")
    assert found["products"]["all"]["demand"] == pytest.approx(2 / 0.75)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y"])
def test_known_rates_are_recovered_from_a_log(project, form):
    log, closures = simulated(300, form)
    found = estimate(project, log, "--checkpoints", "20,10", closures=closures)
    assert found["warnings"] == [] and found["horizon"] == 30
    for segment in found["segments"]:
        figures, rates = found["products"][segment["name"]], RATES[segment["name"]]
        assert figures["sales"] < 10 * sum(rates) - 8 * figures["standardError"]
        assert figures["demand"] == pytest.approx(10 * sum(rates), abs=3 * figures["standardError"])
        assert segment["rate"][0] == pytest.approx(rates[0], abs=3 * math.sqrt(rates[0] / 3000))
        assert segment["showUp"] == pytest.approx(0.9, abs=0.015)
        assert segment["cancelRate"] == pytest.approx(0.02, rel=0.1)


def test_the_warnings_of_a_log(project):
    rows = [f"2025-03-{day},{flight},2025-03-0{n}" for day in ("08", "09") for flight in "AB" for n in (5, 8)]
    log = "\n".join(["departure,flight,booked", *rows, "2025-03-20,A,2025-03-08", "2025-03-21,A,2025-03-01"])
    said = "".join(estimate(project, log, "--horizon", 15, closures="when,from\nx,1\n")["warnings"])
    for part in ("differ in 'flight'", "3 departures after the last", "more than 15 days", "is for every departure"):
        assert part in said


@pytest.mark.parametrize(
    ("history", "closures", "message"),
    [
        ("date,class,sold,closed\n1,Y,3,no\n1,Q,4,yes\n", None, "h.csv:3:2: error: every record of 'Q' is censored"),
        ("date,class,sold,limit\n1,Y,3,9\n1,Q,0,0\n", None, "h.csv:3:2: error: 'Q' was closed throughout"),
        (LOG, NO_CLOSURES + ",B,,", "error: 'B' was closed throughout"),
        ("date,sold\n1,3\n", None, "no column says which sales were cut short"),
        ("date,closed\n1,no\n", None, "--column sold=HEADER"),
        ("date,sold,closed\n", None, "there are no bookings"),
        ("date,sold,closed\n1,-3,no\n", None, "row 2, column 'sold': '-3' is negative"),
        ("date,sold,closed\n1,2.5,no\n", None, "'2.5' is not a whole number"),
        ("date,sold,closed\n1,Infinity,no\n", None, "is too large"),
        ("date,sold,closed\n1,,no\n", None, "the cell has no number"),
        ("date,sold,closed\n1,3,perhaps\n", None, "'perhaps' is not a boolean"),
        ("date,sold,closed\n1,3,no\n1,4,no\n", None, "already has a row for this product, row 2"),
        ("date,class,sold,closed\n1,,3,no\n", None, "names no product"),
        ("date,start,end,sold,closed\n1,0,2,3,no\n1,1,3,3,no\n", None, "h.csv:3:2: error: this stretch overlaps"),
        ("date,start,end,sold,closed\n1,0,2,3,no\n1,4,3,3,no\n", None, "'3' is not after the start"),
        ("arrival,departure,lead\n1,2,3\n", None, "could be 'arrival' or 'departure'"),
        ("departure,booked\n1,3.5\n", None, "--column lead=HEADER"),
        ("departure,booked\nAB1,2025-03-01\n", None, "the departures must be dates too"),
        ("departure,booked\n01/03/2025,01/02/2025\n", None, "--date-order"),
        (LOG + "2025-03-11,Q,2025-03-12", None, "row 6, column 'booked': '2025-03-12' is after the departure"),
        ("departure,lead,cancelled\n1,3,4\n", None, "'4' is before it was booked"),
        (LOG, NO_CLOSURES + "2025-03-10,Q,4,5", "c.csv:2:4: error: row 2, column 'until': '5' is before"),
        (LOG, NO_CLOSURES + "2025-03-10,Q,45717,", "is over ten years"),
        (LOG, NO_CLOSURES + "2024-03-10,Q,4,", "is not a departure in the log"),
        (LOG, NO_CLOSURES + "2025-03-10 08:00,Q,4,", "is not written as in the log"),
    ],
)
def test_a_fault_is_told_and_nothing_is_written(project, history, closures, message):
    done = run(project, history, closures=closures)
    assert done.exit_code == 1 and message in done.stderr
    assert not (project.path / "segments-estimated.csv").exists()


@pytest.mark.parametrize(
    "option", ["--horizon=nan", "--checkpoints=a", "--checkpoints=-1", "--column=sold", "--column=price=Fare"]
)
def test_an_option_that_makes_no_sense(project, option):
    assert run(project, LOG, option).exit_code == 2


def test_only_an_earlier_estimate_is_replaced(project):
    mine = {"segments.csv": "name,arrivals,start,end,rate\n", "products.csv": "name\n", "a/segments.xlsx": "x"}
    project.write(mine)
    for out in ("segments.csv", "products.csv", "h.csv", "a/segments.csv", "new.xlsx"):
        assert run(project, summary(*POISSON), "--out", out).exit_code == 1
    assert {name: (project.path / name).read_text() for name in mine} == mine
    assert [run(project, summary(*each)).exit_code for each in (POISSON, NORMAL)] == [0, 0]


def test_names_that_look_alike(project):
    found = estimate(project, LOG + "2025-03-11,Q.,2025-03-03", closures=NO_CLOSURES)
    assert list(found["products"]) == ["Y", "Q", "Q."] and "'Q.' looks like 'Q'" in found["warnings"][0]


def test_columns_that_only_seem_to_have_a_role(project):
    history = "Date,From,To,Fare,Lead time,Booked,Sold out?\n1,LHR,JFK,99,12,4,\n2,LHR,JFK,89,10,6,open\n"
    found = estimate(project, history, *(f"--column={role}=none" for role in ("start", "end", "product")))
    assert found["form"] == "summary" and found["products"]["all"]["demand"] == 5


def test_a_name_stays_text(project):
    done = run(project, "date,class,sold,closed\n1,=2+2\x1b[2J,3,no\n")
    assert done.exit_code == 0 and "\x1b" not in done.stdout
    assert "\n'=2+2" in (project.path / "segments-estimated.csv").read_text()


def test_a_workbook_from_python(project):
    book = openpyxl.Workbook()
    for name, text in (("Closures", NO_CLOSURES + "2025-03-10,Q,2025-03-03,2025-03-06"), ("Bookings", LOG)):
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([datetime.fromisoformat(x) if x[0] == "2" else x for x in line.split(",")])
    book.save("book.xlsx")
    found = rm.estimate("book.xlsx", closures="book.xlsx", columns={"booked": "booked"})
    assert found["products"]["Q"]["demand"] == pytest.approx(10 / 16)
    assert found["file"] is None and [path.name for path in project.path.iterdir()] == ["book.xlsx"]
    with pytest.raises(ValueError, match="poisson"):
        rm.estimate("book.xlsx", demand="gamma")


@pytest.mark.slow
@pytest.mark.parametrize("is_log", [True, False])
def test_the_segments_run_as_they_stand(project, is_log):
    project.write(
        {
            "resources.csv": "name,capacity,expiry,classes\nleg,50,30,full|saver\n",
            "products.csv": "name,resources,classes,price\n" + "full,leg,full,300\n" * is_log + "saver,leg,saver,100\n",
        }
    )
    history, closures = simulated(60) if is_log else (summary(*NORMAL), None)
    found = estimate(project, history, "--out", "segments.csv", *["--demand=normal"] * (not is_log), closures=closures)
    wanted = [found["products"][name]["demand"] for name in (RATES if is_log else ["all"])]
    assert rm.Network(".").demand()[0] == pytest.approx(wanted, rel=1e-4)
    done = project.dtsim("rm", "compare", ".", "--method", "emsr-b", "--replications", 50, "--json")
    assert done.exit_code == 0 and "warning" not in done.stderr
    assert json.loads(done.stdout)["scenarios"][0]["statistics"]["revenue"]["mean"] > 1500


def test_segments_for_a_dated_departure(project):
    found = estimate(project, summary(*POISSON), "--horizon", "45", "--departure", "2027-03-06")
    assert [found["segments"][0][each] for each in ("start", "end")] == ["2027-01-20", "2027-03-06"]
