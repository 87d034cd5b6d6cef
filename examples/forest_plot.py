"""Draw the README's forest plot: estrogen in advanced prostate cancer (Byar and Green 1980).

    python examples/forest_plot.py docs/forest.png

The two higher doses are compared with the placebo and the lowest dose. The data come from the
package SurvSet, which has them from https://hbiostat.org/data.
"""

import sys

from SurvSet.data import SurvLoader

from sigtest import subgroup_table

trial = SurvLoader().load_dataset("prostate")["df"]
for column in ("fac_hx", "fac_bm"):
    trial[column] = trial[column].astype(int).map({0: "No", 1: "Yes"})
trial["arm"] = trial.fac_rx.isin(["1.0 mg estrogen", "5.0 mg estrogen"]).map(
    {True: "Estrogen", False: "Control"}
)

table = subgroup_table(
    "Surv(time, event) ~ cut(num_age, [65, 75]) + C(fac_stage) + fac_bm + fac_hx",
    trial,
    treatment="arm",
    treated="Estrogen",
    scale="ratio",
)
labels = {
    "num_age": "Age (years)",
    "fac_stage": "Stage",
    "fac_bm": "Bone metastases",
    "fac_hx": "Cardiovascular disease",
}
print(table.summary(labels=labels))
figure = table.plot(labels=labels, title="Death from any cause in advanced prostate cancer").figure
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "forest.png", dpi=110)
