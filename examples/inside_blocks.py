"""From a table to a picture of a loop and a hidden cause, with found and true weights.

Price and demand drive each other. Sunshine, which nobody recorded, moves harvest and tourism.
"""

import numpy as np
import pandas as pd

from lingam_group import GroupLiNGAM
from lingam_group.plotting import plot_chain_graph

TRUE_WEIGHTS = {
    ("rainfall", "harvest"): 0.7,
    ("harvest", "price"): -0.6,
    ("tourism", "demand"): 0.8,
    ("demand", "price"): 0.5,
    ("price", "demand"): -0.7,
    ("demand", "jobs"): 0.9,
}
NAMES = ["rainfall", "harvest", "tourism", "price", "demand", "jobs"]

rng = np.random.default_rng(1)
disturbances = pd.DataFrame(rng.uniform(-1, 1, (5000, len(NAMES))), columns=NAMES)
sunshine = rng.exponential(0.7, len(disturbances))
disturbances["harvest"] += sunshine
disturbances["tourism"] += sunshine
weights = pd.DataFrame(0.0, NAMES, NAMES)
for (source, target), weight in TRUE_WEIGHTS.items():
    weights.loc[target, source] = weight
table = pd.DataFrame(np.linalg.solve(np.eye(len(NAMES)) - weights, disturbances.T).T, columns=NAMES)

model = GroupLiNGAM(within_block="resolved").fit(table)
print(model.summary())

edges = model.edges()
edges["true"] = [
    TRUE_WEIGHTS.get(edge, 0.0) for edge in zip(edges["from"], edges["to"], strict=True)
]
print("\n" + edges.drop(columns="p_value").round(3).to_string(index=False))

effect = model.estimate_total_effect(table, "price", "jobs")
print(f"\nSetting the price one unit higher moves jobs by {effect:.2f}; the truth is -0.63.")

plot_chain_graph(model).figure.savefig("inside_blocks.png", dpi=130)
