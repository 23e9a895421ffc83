"""How often should a vehicle send? Fixed rates, SAE J2945/1 and a rule of our own, by density."""

import numpy as np

import gym_cv2x
from gym_cv2x.policies import Policy

INTERVALS_MS = np.array([100, 20, 50, 200, 400])  # the first is the ordinary one


class ByNeighbours(Policy):
    """Takes any resource that the standard allows, and sends less often in a crowd."""

    features = ("excluded", "unsensed", "neighbour_count")

    def choose(self, seen: gym_cv2x.Seen, rng: np.random.Generator) -> np.ndarray:
        is_ruled_out = seen["excluded"] + 2 * seen["unsensed"]
        resource = (is_ruled_out + rng.random(is_ruled_out.shape)).argmin(axis=1)
        neighbours = 250 * seen["neighbour_count"]
        wanted_ms = 20 * np.cbrt(neighbours + 1)
        interval = abs(np.log(INTERVALS_MS / wanted_ms[:, None])).argmin(axis=1)
        return interval * is_ruled_out.shape[1] + resource


policies = {f"every {ms} ms": f"3gpp:rri_ms={ms}" for ms in (20, 50, 100, 200)}
policies |= {"J2945/1": "j2945", "by neighbours": ByNeighbours()}
result = gym_cv2x.sweep(
    policies,
    reference="J2945/1",
    scenario="highway",
    n_vehicles=400,
    density_per_km=[25, 50, 100, 200, 400],  # a list is an axis of the sweep
    protocol="nr",
    packets="on_demand",  # a fresh packet for each reserved use, so the interval is the rate
    packet_bytes=190,
    rri_choices_ms="/".join(map(str, INTERVALS_MS)),  # as text, or it would be an axis too
    awareness_m=150,
    warmup_s=6,
    duration_s=4,
    seeds=3,
    first_seed=100,
    out="rate_study",
)

figure = result.plot("age_of_information_s")
axes, ticks_ms = figure.axes[0], [50, 100, 200, 400, 800]
axes.set(xlabel="Vehicles per km", yscale="log", yticks=ticks_ms, yticklabels=ticks_ms)
axes.minorticks_off()
figure.savefig("rate_study/rates.png", dpi=200)
ages = result.to_dataframe().query("metric == 'age_of_information_s' and distance_m == 150")
ages_ms = 1000 * ages.pivot(index="density_per_km", columns="policy", values=["mean", "ci95"])
print(ages_ms.round().to_string())
