"""Write the table in detectors.md. Each finished report is kept, so a second call resumes."""

import json
import re
from pathlib import Path

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pmu_baselines import score_detectors
from pmu_env import ControlRoom

PAGE, KEPT = Path(__file__).with_name("detectors.md"), Path("results/detectors-dispatch")
CASES, SEEDS = ("case14", "case118"), range(3)


def trained(room: ControlRoom, seed: int) -> dict[str, object]:
    data = room.sample(20_000, attacks="scaled", seed=seed)
    network = MLPClassifier((64,), early_stopping=True, random_state=seed)
    classifiers = {
        "MLP": make_pipeline(StandardScaler(), network),
        "boosted trees": HistGradientBoostingClassifier(random_state=seed),
    }
    return {name: one.fit(data.readings, data.attacked) for name, one in classifiers.items()}


def report_of(case: str, seed: int) -> dict:
    path = KEPT / f"{case}-{seed}.json"
    if not path.exists():
        room = ControlRoom(case, dispatch_variation=0.05)
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_text(score_detectors(room, trained(room, seed), seed=seed).to_json())
    return json.loads(path.read_text())


def cell(values: list[float], digits: int) -> str:
    mean, low, high = (f"{summary(values):.{digits}f}" for summary in (np.mean, min, max))
    return f"{mean} ({low} to {high})"


def main() -> None:
    reports = {case: [report_of(case, seed) for seed in SEEDS] for case in CASES}
    header = [f"{case}: {what}" for case in CASES for what in ("AUC on scaled attacks", "loss")]
    lines = [["detector", *header], ["---"] * (1 + len(header))]

    def scale(key: str) -> list[str]:
        cells = (("", cell([report[key] for report in reports[case]], 1)) for case in CASES)
        return [f"*{key}*", *(text for pair in cells for text in pair)]

    lines.append(scale("ceiling"))
    for name in ("boosted trees", "MLP", "chi-square", "mahalanobis", "estimated-harm"):
        lines.append([name])
        for case in CASES:
            rows = [row for one in reports[case] for row in one["rows"] if row["detector"] == name]
            lines[-1].append(cell([row["auc"]["scaled"] for row in rows], 3))
            lines[-1].append(cell([row["loss"] for row in rows], 1))
    lines.append(scale("floor"))
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    place = re.compile(r"(?<=<!-- table: detectors -->).*?(?=<!-- end -->)", re.S)
    PAGE.write_text(place.sub(f"\n\n{table}\n\n", PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
