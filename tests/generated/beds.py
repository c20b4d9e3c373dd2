"""The field's test beds. Each case is a problem's name, its settings, and its cost per period.

Exact values are from separate dynamic programs, and agree with the published ones.
"""

from itertools import product

import spgym

# Zipkin (2008): by demand and shortage cost, for lead times 1 to 4.
LOST_SALES = {
    ("poisson", 4): (4.0407, 4.3953, 4.5987, 4.7285),
    ("poisson", 9): (5.4382, 6.0936, 6.5314, 6.8359),
    ("poisson", 19): (6.6757, 7.6644, 8.3625, 8.8872),
    ("poisson", 39): (7.8359, 9.1064, 10.0385, 10.7944),
    ("geometric", 4): (9.8175, 10.2402, 10.4667, 10.6065),
    ("geometric", 9): (14.5082, 15.5029, 16.1367, 16.5774),
    ("geometric", 19): (19.2179, 20.8906, 22.0645, 22.9530),
    ("geometric", 39): (23.8657, 26.2138, 27.9635, 29.3559),
}
# No optimum is known at lead times 6, 8 and 10. These are Deep Controlled Learning's (Temizöz and others).
LONG_LEAD_TIMES = {
    ("poisson", 4): (4.880, 4.961, 5.019),
    ("poisson", 9): (7.233, 7.523, 7.692),
    ("poisson", 19): (9.656, 10.196, 10.758),
    ("poisson", 39): (11.958, 12.834, 13.957),
    ("geometric", 4): (10.751, 10.855, 10.871),
    ("geometric", 9): (17.135, 17.484, 17.715),
    ("geometric", 19): (24.206, 25.107, 26.138),
    ("geometric", 39): (31.466, 33.096, 35.586),
}
# After De Moor, Gijsbrechts and Boute (2022): by shelf life and issue, for lead times 1 and 2.
PERISHABLE = {
    (2, "oldest"): (14.954, 14.996),
    (2, "newest"): (15.921, 15.921),
    (3, "oldest"): (14.617, 14.733),
    (3, "newest"): (15.290, 15.520),
}
# After Böttcher, Asikis and Fragkos: by backlog and express costs, for regular lead times 2 to 4.
DUAL_SOURCING = {
    (95, 5): (16.770, 16.877, 16.893),
    (95, 10): (19.733, 20.341, 20.612),
    (95, 20): (22.824, 24.295, 25.022),
    (495, 5): (16.770, 16.877, 16.893),
    (495, 10): (19.733, 20.341, 20.612),
    (495, 20): (23.071, 24.336, 25.040),
}
# By Clark and Scarf's recursion: by backlog cost, for the shop's lead times 1 to 4.
SERIAL = {
    4: (6.899, 7.599, 8.206, 8.753),
    9: (8.367, 9.261, 10.037, 10.734),
    19: (9.608, 10.671, 11.592, 12.420),
    39: (10.701, 11.913, 12.965, 13.910),
}


def lost_sales(lead_times=(1, 2, 3, 4)):
    for (kind, shortage), exact in LOST_SALES.items():
        for lead_time, cost in zip(
            (1, 2, 3, 4, 6, 8, 10), exact + LONG_LEAD_TIMES[kind, shortage], strict=True
        ):
            if lead_time in lead_times:
                values = {"lead_time": lead_time, "shortage_cost": shortage}
                yield "replenishment", values | {"demand": {"kind": kind, "mean": 5}}, cost


def perishable():
    for ((life, issue), costs), lead_time in product(PERISHABLE.items(), (1, 2)):
        values = {"shelf_life": life, "lead_time": lead_time, "issue": issue}
        yield "replenishment", values | {"preset": "perishable"}, costs[lead_time - 1]


def dual_sourcing():
    for (backlog, express), costs in DUAL_SOURCING.items():
        for lead_time, cost in enumerate(costs, 2):
            links = [{"target": "shop", "lead_time": lead_time}, {"target": "shop", "unit_cost": express}]
            yield (
                "supply-network",
                {"preset": "dual-sourcing", "shortage_cost": backlog, "links": links},
                cost,
            )


def serial():
    first, *rest = spgym.make_problem("supply-network", preset="serial").plain()["links"]
    for backlog, costs in SERIAL.items():
        for lead_time, cost in enumerate(costs, 1):
            links = [first | {"lead_time": lead_time}, *rest]
            yield "supply-network", {"preset": "serial", "shortage_cost": backlog, "links": links}, cost
