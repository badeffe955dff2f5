"""A stand-in for a turbine simulator: a made-up formula with noise, of no use for a real design.

python stand_in.py WIND_SPEED SEED GUST     prints one run's peak load, in kN m
python stand_in.py design.csv done.csv      plays the cluster: copies the design, and adds an output column
"""

import csv
import math
import random
import sys
from pathlib import Path


def peak_load(wind_speed, seed, gust=None):
    """`gust` is a standard normal score, which explains most of the scatter. None leaves it to chance."""
    near_rated = math.exp(-(((wind_speed - 12) / 4) ** 2))
    noise = random.Random(seed).gauss(0, 1)
    scatter = noise if gust is None else 0.96 * gust + 0.28 * noise
    return round(3000 + 30 * wind_speed + 1200 * near_rated + 30 * wind_speed * scatter, 1)


def run_design(design, done):
    with Path(design).open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        row["output"] = peak_load(float(row["wind_speed"]), int(row["seed"]), float(row["gust"]))
    with Path(done).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    if sys.argv[1].endswith(".csv"):
        run_design(*sys.argv[1:])
    else:
        print(peak_load(float(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])))
