"""What does a platoon gain from copies, ACKs and priority, and what do the cars around it pay?"""

from pathlib import Path

from matplotlib.figure import Figure

import gym_cv2x

# Drop C is 3GPP's highway on which a third of the vehicles are trucks, in platoons of six.
ROAD = {"scenario": "highway", "drop": "C", "n_vehicles": 180, "speed_kmh": 100}
ROAD |= {"protocol": "nr", "path_loss": "tr37885_highway", "awareness_m": 150}
TRUCK = {"types": ["truck"], "group": 6, "period_ms": 50, "packet_bytes": 190}
CHASE = {"combining": "chase"}  # a receiver adds up the copies that it could not decode
DESIGNS = {  # what each changes in the trucks' class, and in the pool
    "one copy": ({}, {}),
    "one copy, with priority": ({"priority": 1}, {"preemption": True}),
    "two blind copies": ({"copies": 2}, CHASE),
    "three blind copies": ({"copies": 3}, CHASE),
    "up to three, by ACKs": ({"copies": 3, "feedback": "ack"}, CHASE),
}

figure = Figure(figsize=(5.5, 3.4), layout="constrained")
axes = figure.subplots()
for (name, (of_trucks, of_pool)), marker in zip(DESIGNS.items(), "os^Dv", strict=True):
    setting = ROAD | of_pool | {"classes": {"truck": TRUCK | of_trucks}}
    result = gym_cv2x.compare(["3gpp"], reference="3gpp", seeds=5, duration_s=10, **setting)
    trucks, cars = (result["3gpp"]["classes"][each] for each in ("truck", "default"))
    delivered, its_ci = (100 * trucks[f"group_delivery_share{end}"] for end in ("", "_ci95"))
    cars_prr, cars_ci = (100 * cars[f"prr_service{end}"][-1] for end in ("", "_ci95"))
    print(f"{name}: trucks {delivered:.1f} ±{its_ci:.1f}%, cars {cars_prr:.1f} ±{cars_ci:.1f}%")
    axes.errorbar(cars_prr, delivered, its_ci, cars_ci, marker, label=name, capsize=2)

axes.set(xlabel="The cars' PRR within 150 m (%)", ylabel="Packets that reach the platoon (%)")
axes.legend()
Path("platoon_study").mkdir(exist_ok=True)
figure.savefig("platoon_study/platoons.png", dpi=200)
