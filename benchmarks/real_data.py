"""Real trials as frames with the outcome `y`, the 0/1 arm `w`, and covariates."""

import sys
from pathlib import Path

import pandas as pd


def _trial(data, y, w, covariates):
    frame = pd.concat([y.rename("y"), w.rename("w"), data[covariates]], axis=1)
    return frame.dropna(subset=["y", "w"]).astype({"y": float, "w": int}).reset_index(drop=True)


def _survivors(data, horizon, is_treated, without):
    """The outcome is passing the horizon. The few rows that were censored before it are dropped."""
    y = (data.time > horizon).astype(float).where((data.time > horizon) | (data.event == 1))
    return _trial(data, y, is_treated, data.columns.drop(["pid", "time", "event", *without]))


def installed():
    """Return the randomized trials of the packages causaldata and SurvSet."""
    from causaldata import black_politicians, nsw_mixtape, social_insure, thornton_hiv
    from SurvSet.data import SurvLoader

    emails, hiv, work, insurance = (
        x.load_pandas().data for x in (black_politicians, thornton_hiv, nsw_mixtape, social_insure)
    )
    colon, prostate = (SurvLoader().load_dataset(x)["df"] for x in ("colon", "prostate"))
    colon = colon[colon.fac_rx != "Lev"]
    is_high_dose = prostate.fac_rx.isin(["1.0 mg estrogen", "5.0 mg estrogen"])
    farm = ["age", "agpop", "ricearea_2010", "disaster_prob", "male", "risk_averse", "literacy"]
    return {
        "black_politicians": _trial(
            emails,
            emails.responded,
            1 - emails.treat_out,
            emails.columns.drop(["responded", "treat_out"]),
        ),
        "thornton_hiv": _trial(hiv, hiv.got, hiv["any"], ["distvct", "age", "hiv2004"]),
        "nsw_mixtape": _trial(
            work, work.re78, work.treat, work.columns.drop(["data_id", "treat", "re78"])
        ),
        "social_insure": _trial(insurance, insurance.takeup_survey, insurance.intensive, farm),
        "colon": _survivors(colon, 3 * 365, colon.fac_rx == "Lev+5FU", ["fac_rx"]),
        "prostate": _survivors(prostate, 36, is_high_dose, ["fac_rx", "num_sdate"]),
    }


def from_folder(folder, is_wanted):
    """Read each wanted NAME.csv or NAME.csv.gz that has the columns y and w."""
    trials = {}
    for path in sorted([*Path(folder).glob("*.csv"), *Path(folder).glob("*.csv.gz")]):
        name = path.name.removesuffix(".gz").removesuffix(".csv")
        if not is_wanted(name):
            continue
        frame = pd.read_csv(path, low_memory=False)
        if not {"y", "w"} <= set(frame):
            print(f"{path.name} is left out: it lacks the column y or w.", file=sys.stderr)
        elif set(frame.w) != {0, 1} or frame.y.dtype.kind not in "bif" or frame.y.isna().any():
            sys.exit(f"{path.name}: every row needs a number in y, and 0 or 1 in w.")
        else:
            trials[name] = frame.astype({"y": float, "w": int})
    return trials
