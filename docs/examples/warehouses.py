"""Which warehouses to open: yearly cost against the distance that goods travel.

    python docs/examples/warehouses.py
    jaxmoo solve docs/examples/warehouses.py --choose --plot front.png

An ordinary PuLP model. Only its last line is new: it has two criteria in place of an objective.
"""

import math

import pulp

import jaxmoo

# Place (km), yearly rent, capacity (t) and handling cost per tonne.
SITES = {
    "north": ((20, 90), 40_000, 900, 14),
    "centre": ((50, 50), 95_000, 1400, 22),
    "east": ((90, 40), 35_000, 700, 9),
    "south": ((35, 5), 30_000, 800, 6),
}
# Place (km) and demand (t).
TOWNS = {
    "Ash": ((10, 80), 300),
    "Birch": ((45, 60), 420),
    "Cedar": ((80, 70), 180),
    "Elm": ((85, 20), 260),
    "Fir": ((25, 20), 240),
}

model = pulp.LpProblem("warehouses")
opened = {site: model.add_variable(f"open_{site}", cat="Binary") for site in SITES}
shipped = {(site, town): model.add_variable(f"{site}_to_{town}", 0) for site in SITES for town in TOWNS}
for town, (_, demand) in TOWNS.items():
    model += pulp.lpSum(shipped[site, town] for site in SITES) == demand
for site, (_, _, capacity, _) in SITES.items():
    model += pulp.lpSum(shipped[site, town] for town in TOWNS) <= capacity * opened[site]

rent = pulp.lpSum(SITES[site][1] * opened[site] for site in SITES)
handling = pulp.lpSum(SITES[site][3] * tonnes for (site, _), tonnes in shipped.items())
haul = pulp.lpSum(
    math.dist(SITES[site][0], TOWNS[town][0]) * tonnes for (site, town), tonnes in shipped.items()
)
problem = jaxmoo.from_pulp(model, {"cost": rent + handling, "tonne-km": haul})

if __name__ == "__main__":
    front = jaxmoo.solve(problem)
    print(f"{front.message} It has {len(front.segments)} pieces.")
    plan = front.choose(weights=[2, 1]).values  # cost counts twice
    for name, value in plan.items():
        if value:
            print(f"{name:>16} {value:,.0f}")
