#' Arms, further subgroups and other outcomes
#'
#' `arms()` gives each arm's size and outcome among the rows tested, without any adjustment.
#'
#' `subgroups()` describes the rule's search or its parts. For the table of a trial report, with
#' each level of each variable, see [subgroup_table()]. On a hold-out its rows are
#' a tree's leaves or the fifths of a model's ranking, and each interval and one-sided p-value
#' stands alone. Under `evaluation = "simultaneous"` they are the best rule on each covariate, and
#' both allow for the search. These overlap, and are no separate findings.
#'
#' `outcomes()` gives the subgroup's effect on each of the `secondary_outcomes`. `p.value` is
#' two-sided, and `adj.p.value` allows for all of them by Romano and Wolf's step-down.
#'
#' @param fit A result of [sigsubgroup()], [sigheterogeneity()] or [read_sigtest()].
#' @param conf.level The coverage of the intervals.
#' @return A data frame. `arms()` has `group`, `arm`, `rows` and `mean`, and `events` for a binary
#'   or censored outcome; a censored outcome's mean is Kaplan and Meier's estimate of the target.
#'   The others have `subgroup` or `outcome`, `rows`, and broom's columns. On a hold-out,
#'   `selected` is the mean of the rule over a subgroup's rows. `outcomes()` also has the
#'   `control.mean`.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' trial$later <- trial$y + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = w, secondary_outcomes = "later")
#'
#' arms(fit)
#' subgroups(fit)
#' outcomes(fit)
#' @export
arms <- function(fit) {
  unpack_table(ask_python("arms", fit = fit_state(fit)))
}

#' @rdname arms
#' @export
subgroups <- function(fit, conf.level = 0.95) { # nolint: object_name_linter.
  check_level(conf.level)
  unpack_table(ask_python("subgroups", fit = fit_state(fit), alpha = 1 - conf.level))
}

#' @rdname arms
#' @export
outcomes <- function(fit, conf.level = 0.95) { # nolint: object_name_linter.
  check_level(conf.level)
  unpack_table(ask_python("outcomes", fit = fit_state(fit), alpha = 1 - conf.level))
}
