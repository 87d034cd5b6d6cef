#' Learn a subgroup and test it
#'
#' Does it work for some subgroup? `sigsubgroup()` learns the subgroup most likely to show a
#' significant effect, and tests it. Who gains more? `sigheterogeneity()` learns groups with high
#' and low effects, and tests that they differ. By default both learn on half of the rows and test
#' on the others; with `evaluation = "simultaneous"` they search short rules on all rows.
#'
#' @section Formulas:
#' Terms mean what they do in [lm()], with these differences. `.` leaves out every column that
#' another argument names. Missing covariates never drop a row. The treatment or the outcome
#' among the covariates is an error. `scale()` and `poly()` learn their constants from the rows
#' that are analysed, not from dropped ones. Covariates must date from before treatment.
#'
#' `cluster(school)` and `strata(site)` mean `cluster = school` and `strata = site`, as in
#' `survival::coxph()`, with or without that package. `(1 | school)`, `x | site`, `frailty()`,
#' `Error()`, `tt()` and `offset()` are refused. For a logical "or", write `I(a | b)`.
#'
#' @section Censored outcomes:
#' The outcome can be `Surv(time, event)`, with or without the survival package, or a column that
#' is a `Surv` object. It needs `horizon`. The event is logical, 0 and 1, 1 and 2, or a condition
#' such as `status == "dead"`. Only censoring on the right is supported.
#'
#' @section Naming columns:
#' `treatment`, `strata`, `cluster`, `sample_weight`, `propensity`, `holdout` and `reference` take
#' a column as `site`, `"site"` or `~site`, a variable that holds its name, an expression such as
#' `1 / p`, or a vector with a value for each row. Several columns, as in `c(site, sex)` or
#' `~site:sex`, are crossed for `strata` and `cluster`. If a name is both a column and a variable
#' of yours that the argument could take, the variable is used, with a warning.
#'
#' estimatr's names work too: `weights` for `sample_weight`, `clusters` for `cluster`, `blocks` for
#' `strata`, `condition1` for `control`, `condition2` for `treated`, and `condition_prs` for
#' `propensity`.
#'
#' @section Conditions:
#' Errors have the class `sigtest_error`, and warnings `sigtest_warning`. If Python or the Python
#' package is missing, the error also has the class `sigtest_setup_error`; see
#' [install_sigtest()].
#'
#' @param formula `outcome ~ covariates`, with transforms and interactions.
#' @param data A data frame, tibble or data.table. Columns can be numbers, logical values, text,
#'   factors, ordered factors, dates, times, durations or haven's labelled vectors.
#' @param treatment The treatment column. `NULL` means that the outcome is already a score.
#' @param ... Options for the learner: `max_depth`, `min_samples_leaf`, `min_samples_arm`,
#'   `min_gain`, `n_thresholds`, `max_features`, `n_estimators`, `bootstrap`, `smooth`,
#'   `reoptimize` and `train_centering`. What you set is fixed; the rest is chosen on training
#'   rows. `max_features = 1` is a share, so all features, and `1L` is one feature.
#' @param treated,control The two levels to compare; not needed for 0/1 or logical treatments.
#'   With two levels, `treated` is enough. Other arms are left out. Several levels are pooled. A
#'   labelled column takes labels or codes.
#' @param method `"tree"` gives a readable rule and `"auto"` the most power. Also `"forest"` and
#'   `"plugin"`, and for `sigsubgroup()` `"submodular"` and the baselines `"all"`, `"cate"` and
#'   `"classifier"`.
#' @param weighted Learn weights instead of groups.
#' @param alternative `"less"` to look for a fall in the outcome. Estimates are then negative.
#'   In `sigheterogeneity()`, the high group is the one that gains more.
#' @param alpha The level of the one-sided test.
#' @param holdout The rows to test on: a share, the name of a logical column, a logical vector
#'   (such as [in_holdout()] of an earlier fit), or a second data frame. With 0 the rule is only
#'   learned; test it later with [test_rule()].
#' @param centering How to predict the outcome, so as to remove its noise: `"auto"`, `"forest"`,
#'   `"linear"`, `"mean"` or `NULL`. It affects power, not validity.
#' @param propensity The chance of treatment: `NULL` for the treated share within strata, a
#'   number, the name of a column, or `"estimate"` for doubly robust scores.
#' @param strata,cluster,sample_weight The columns for the blocks (or pairs) within which
#'   treatment was assigned, for clusters, and for sampling weights.
#' @param objective `"power"` maximizes the chance of passing the test, and `"value"` that chance
#'   times the lift.
#' @param planned_size For `objective = "value"` with `holdout = 0`: the number of rows that the
#'   later test will have.
#' @param reference The assignment to beat instead of treating nobody: `"all"`, the name of a 0/1
#'   column, or an earlier fit.
#' @param margin Test that the effect is above this, or with `"less"` below minus this: a cost, or
#'   the least effect that matters. The learner aims at it too. `lift` is net of it, but `effect`
#'   is not.
#' @param budget The largest share of the rows that the rule may select, by weight, among those that
#'   it learns from. With `objective = "value"` it goes to those who gain most; see [gain()].
#' @param received The 0/1 column of treatment actually taken, where `treatment` is its offer. The
#'   rule and the test stay the offer's. `tidy(fit, secondary = TRUE)` gains `take.up` and
#'   `complier`, whose interval holds however weak take-up is.
#' @param adjust Covariates that remove noise but that the rule may not use: terms such as
#'   `~ baseline + factor(site)`, or the names of columns.
#' @param subgroup A condition stated in advance, such as `age >= 65 & sex == "F"`, or
#'   `"everyone"`. It can also be a one-sided formula, or text. Nothing is learned, and all rows are
#'   tested. `sigheterogeneity()` tests that the effect is higher where it holds.
#' @param secondary_outcomes Columns on which to estimate the same subgroup's effect, as in
#'   `c(y2, y3)` or `~ y2 + y3`; see [outcomes()]. They never touch the rule.
#' @param horizon For a censored outcome, `Surv(time, event)`: the time up to which the arms are
#'   compared. Fix it beforehand.
#' @param target For a censored outcome: `"rmst"` for the gain in mean time without an event up to
#'   the horizon, or `"survival"` for the gain in the chance of passing it.
#' @param evaluation `"holdout"` learns on some rows and tests on the others. `"simultaneous"`
#'   searches short rules on all rows, and allows for the search. `"adaptive"` does the like for
#'   `method = "auto"` and `"plugin"`, by shrinking a region. All three test the rule that they
#'   print. `"sequential"` and `"cross"` show only that some subgroup benefits.
#' @param inference `"auto"` compares the arms' means with Welch's t test, or a score test for
#'   events. `"normal"` and `"randomization"` compare the paper's mean score with the normal
#'   distribution, or with new assignments of the treatment.
#' @param missing `"drop"` or `"raise"`, for rows that lack the outcome, the treatment or a design
#'   column.
#' @param random_state The seed; [set.seed()] has no effect. Fix it beforehand: trying seeds until
#'   one rejects voids the p-value.
#' @param n_jobs The number of threads; all cores by default. Results do not depend on it.
#' @param progress Show progress bars: `TRUE`, `FALSE`, or `"auto"` for long work in a terminal.
#' @param subset The rows to analyse, as a condition such as `age > 30` or as row numbers. Rows
#'   where it is `NA` are left out. It does not apply to new data.
#'
#' @return A list of class `sigtest`, which survives [saveRDS()]. These elements are public:
#'   \describe{
#'     \item{`rule`}{The rule in words.}
#'     \item{`effect`, `se`}{The subgroup's average effect among the rows tested (for
#'       heterogeneity, high minus low), and its standard error.}
#'     \item{`statistic`, `pvalue`}{The one test, which is one-sided.}
#'     \item{`lift`, `share`}{The gain per head of the population from treating the subgroup, and
#'       the subgroup's share of the hold-out.}
#'     \item{`variation`}{After a significant search, who gains more: the fit of
#'       `sigheterogeneity()` with the simultaneous search on the same rows. Otherwise `NULL`.}
#'     \item{`holdout`, `scores`}{For each row used, under its row name: whether it was tested on,
#'       and its pseudo-outcome. Rows that were left out have no entry, so to index the data use
#'       [in_holdout()] or [augment.sigtest()].}
#'   }
#' @seealso [subgroup_table()] for the effect in subgroups that you name. [sigtest-package] lists
#'   what you can do with a fit, such as [summary()][summary.sigtest] and [update.sigtest()].
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#'
#' sigsubgroup(y ~ age, trial, treatment = w)
#' sigheterogeneity(y ~ age, trial, treatment = w)
#' @export
sigsubgroup <- function(formula, data, treatment, ..., treated = NULL, control = NULL,
                        method = "tree", weighted = FALSE, alternative = "greater", alpha = 0.05,
                        holdout = 0.5, centering = "auto", propensity = NULL, strata = NULL,
                        cluster = NULL, sample_weight = NULL, objective = "power",
                        planned_size = NULL, reference = NULL, margin = 0, adjust = NULL,
                        subgroup = NULL, secondary_outcomes = NULL, horizon = NULL,
                        target = "rmst", evaluation = "holdout", inference = "auto",
                        missing = "drop", random_state = 0, n_jobs = NULL, progress = "auto",
                        subset = NULL, budget = NULL, received = NULL) {
  analyse(environment(), match.call(), parent.frame(), heterogeneity = FALSE)
}

#' @rdname sigsubgroup
#' @export
sigheterogeneity <- function(formula, data, treatment, ..., treated = NULL, control = NULL,
                             method = "tree", weighted = FALSE, alpha = 0.05, holdout = 0.5,
                             centering = "auto", propensity = NULL, strata = NULL, cluster = NULL,
                             sample_weight = NULL, adjust = NULL, subgroup = NULL,
                             secondary_outcomes = NULL, horizon = NULL, target = "rmst",
                             evaluation = "holdout", inference = "auto", missing = "drop",
                             random_state = 0, n_jobs = NULL, progress = "auto", subset = NULL,
                             alternative = "greater") {
  analyse(environment(), match.call(), parent.frame(), heterogeneity = TRUE)
}

analyse <- function(frame, call, caller, heterogeneity, is_table = FALSE, by_arm = FALSE,
                    assigns = FALSE) {
  quosures <- quote_arguments(frame, call)
  if (by_arm || assigns) quosures <- with_defaults(quosures)
  formula <- two_sided(frame$formula, caller)
  offset <- if (is_table) without_offset(formula)
  if (is_table) formula <- offset$formula
  data <- plain_frame(frame$data, "data")
  check_unique_names(data)
  subset <- read_subset(quosures[["subset"]], data)
  adjust <- read_adjust(quosures[["adjust"]], data, caller)
  stated <- if (!is_table) read_code_argument(quosures[["subgroup"]], "subgroup", data)
  quosures[c("subset", "adjust", "subgroup")] <- NULL
  roles <- assign_roles(quosures, c(design_terms(formula), offset$terms), data)
  roles$data <- with_caller_columns(roles$data, stated[["expression"]], stated$env)
  named <- c(unlist(roles$sources, use.names = FALSE), setdiff(names(roles$data), names(data)))
  arguments <- roles$arguments
  named <- c(named, cost_columns(arguments[["cost"]]))
  arguments["holdout"] <- list(align_holdout(arguments[["holdout"]], data, subset))

  reference <- arguments[["reference"]]
  earlier <- if (inherits(reference, "sigtest")) covariate_recipes(reference)
  computed <- unlist(lapply(earlier, `[[`, "outputs"))
  data <- apply_recipes(earlier, roles$data)
  read <- read_formula(formula, data, c(named, computed), subset$rows, adjust)
  check_treatment(roles$sources[["treatment"]], read$formula$covariate_columns)
  later <- roles$sources[c("treatment", "secondary_outcomes", "received")]
  later <- c(read$formula$outcome_columns, later)
  stated <- state_subgroup(stated, read$data, unlist(later))
  read$data <- stated$data
  recipes <- c(earlier, roles$recipes, read$recipes, stated[["recipes"]])
  arguments[c("adjust", "subgroup")] <- list(read[["adjust"]], stated[["text"]])
  arguments <- name_arms(arguments, read$data)

  numeric <- numeric_columns(read, arguments)
  row_names <- row.names(read$data)
  if (is.list(arguments[["holdout"]])) {
    held <- apply_recipes(recipes, plain_frame(arguments$holdout, "holdout"))
    arguments$holdout <- with_codes(held, numeric)
    row_names <- c(row_names, row.names(held))
  }

  others <- setdiff(names(arguments), "cost")
  packed <- Map(pack_argument, arguments[others], others)
  if ("cost" %in% names(arguments)) packed$cost <- pack_cost(arguments[["cost"]])
  parts <- ask_python(
    "analyse",
    heterogeneity = heterogeneity, formula = read$formula, labels = read$labels,
    data = pack_frame(with_codes(read$data, numeric)), notes = as.list(subset$note),
    arguments = packed, is_table = is_table,
    by_arm = by_arm, assigns = assigns
  )
  if (is_table) {
    return(parts)
  }
  as_fit <- function(parts) {
    if (!by_arm) parts$call <- call
    parts$full_formula <- detach_formula(read$full_formula, names(frame$data))
    parts$subset <- subset[c("rows", "of")]
    kept <- c(read$columns, named, unlist(lapply(recipes, `[[`, "inputs")), parts$columns)
    new_fit(parts, recipes, read$data[names(read$data) %in% kept], row_names)
  }
  if (!by_arm) {
    return(as_fit(parts))
  }
  # The table ends with any arms that were too small to have a fit.
  arms <- unlist(parts$joint$tidy$arm)[seq_along(parts$fits)]
  fits <- stats::setNames(lapply(parts$fits, as_fit), arms)
  structure(fits, joint = parts$joint, class = "sigtest_arms")
}

numeric_roles <- c("sample_weight", "propensity", "holdout", "reference", "received", "offset")

# The columns that count by their codes, whatever their value labels.
numeric_columns <- function(read, arguments) {
  secondary <- intersect(arguments[["secondary_outcomes"]], names(read$data))
  indicators <- Filter(function(name) is_indicator(read$data[[name]]), secondary)
  c(read$outcomes, indicators, unlist(Filter(is_string, arguments[numeric_roles])))
}

# Gives a hold-out that is a vector one value for each row that is analysed.
align_holdout <- function(holdout, data, subset) {
  if (is_earlier_holdout(holdout) && length(holdout) < nrow(data)) {
    # An earlier fit's holdout has no entries for the rows that it dropped.
    holdout <- holdout[row.names(data)]
  }
  if (is_labelled(holdout)) holdout <- as.vector(unclass(holdout))
  if (is.null(subset) || length(holdout) < 2) {
    return(holdout)
  }
  if (is.list(holdout)) {
    refuse("subset cannot be combined with a second data frame as holdout. Subset both first.")
  }
  if (length(holdout) == nrow(data)) holdout[subset$rows] else holdout
}

# Python checks the treatment's column, but cannot know what R computed it from.
check_treatment <- function(sources, covariates) {
  for (column in intersect(sources[-1], unlist(covariates))) {
    refuse(
      "The treatment is computed from ", quoted(column), ", which is among the covariates. Remove ",
      "it from the formula: a subgroup must be defined by what was known before treatment."
    )
  }
}

check_unique_names <- function(data) {
  if (anyDuplicated(names(data))) {
    twice <- unique(names(data)[duplicated(names(data))])
    refuse("data has duplicate columns named ", quoted(twice), ". Rename or drop them.")
  }
}
