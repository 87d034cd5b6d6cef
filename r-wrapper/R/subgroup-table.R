#' The subgroup table of a trial report
#'
#' Estimates the effect in each level of some variables, and tests each variable's interaction with
#' the treatment. It learns no rule, uses all rows, and is two-sided.
#'
#' Each term is one variable. A factor gives a row for each level, and a number its thirds, unless
#' you cut it. No row is left out: values beyond the breaks get further ranges. Two finite breaks,
#' as in `cut(age, c(50, 65))`, or one label more than there are breaks, give ranges that each start
#' at their cut, as in Python. Any other call is R's own, whose ranges end at their cut. Give
#' `right =` to choose. Missing values get a row.
#'
#' @inheritParams sigsubgroup
#' @param formula The outcome and the variables, as in `y ~ sex + I(age >= 65)`.
#' @param ... estimatr's names for the design, such as `clusters` and `blocks`.
#' @param scale `"difference"` or `"ratio"`, for the estimates, the tests and the plot's axis. A
#'   ratio is that of risks or of means. For `Surv(time, event)` it is the hazard ratio, which needs
#'   no horizon. By default that of the `model`, or else the difference.
#' @param model `"linear"`, `"logistic"`, `"poisson"` or `"cox"`, to make each row the treatment's
#'   coefficient in that regression on the level's rows, with the terms of `adjust` and the
#'   `strata`. The numbers are those of `lm_robust()`, `glm()` or `coxph()`. `"poisson"` has robust
#'   errors, and takes a term such as `offset(log(time))` in the formula.
#' @param secondary_outcomes Columns of further outcomes, which are analysed in the same way and
#'   printed side by side.
#' @param alpha One minus the coverage of the intervals.
#' @param centering The model that removes noise, as in [sigsubgroup()]. With `NULL`, the estimates
#'   are plain comparisons of the arms.
#' @param adjust Covariates that remove noise but get no rows, as in `~ baseline + site`. With a
#'   `model` they are its only covariates, and may be in the formula too.
#' @return A table for [tidy()][tidy.sigtest_table], [modifiers()],
#'   [summary()][summary.sigtest_table] and [plot()][plot.sigtest_table]. Its `$pvalue` is that of
#'   one test that the effect varies with any of the variables.
#'   It holds no rows of the data, and `saveRDS()` keeps it whole.
#' @seealso [sigsubgroup()] to search for a subgroup in which the treatment works, and
#'   [sigheterogeneity()] for those who gain more.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$sex <- sample(c("F", "M"), 600, TRUE)
#' trial$y <- trial$w * (trial$age >= 65) + rnorm(600)
#' table <- subgroup_table(y ~ sex + cut(age, c(50, 65)), trial, treatment = w)
#'
#' summary(table, labels = c(age = "Age (years)"))
#' modifiers(table)
#' plot(table, title = "Change in score")
#'
#' trial$better <- trial$y > 0
#' odds <- subgroup_table(better ~ sex + age, trial, w, model = "logistic", adjust = ~age)
#' plot(odds, xlim = c(0.5, 4), favours = c("Control better", "Treatment better"))
#' @export
subgroup_table <- function(formula, data, treatment, ..., treated = NULL, control = NULL,
                           scale = NULL, model = NULL, alpha = 0.05, centering = "auto",
                           propensity = NULL, strata = NULL, cluster = NULL, sample_weight = NULL,
                           adjust = NULL, secondary_outcomes = NULL, horizon = NULL,
                           target = "rmst", missing = "drop", random_state = 0, n_jobs = NULL,
                           progress = "auto", subset = NULL) {
  if (!base::missing(formula)) formula <- with_open_cuts(two_sided(formula, parent.frame()))
  check_table_arguments(...names())
  parts <- analyse(environment(), match.call(), parent.frame(), FALSE, is_table = TRUE)
  structure(parts, class = "sigtest_table")
}

check_table_arguments <- function(names) {
  if ("offset" %in% names) {
    refuse("Write the offset in the formula, as in offset(log(time)), with model = \"poisson\".")
  }
  for (name in setdiff(names, c("", NA, names(estimatr_names), names(foreign_arguments)))) {
    refuse(name, " is not an argument of subgroup_table().")
  }
}

# Takes offset() out of a table's formula. Its `terms` then set a role, as those of the design do.
without_offset <- function(formula) {
  found <- list()
  strip <- function(side) {
    if (plain_name(side) == "offset" && length(side) == 2) {
      found[[length(found) + 1]] <<- side[[2]]
      return(1)
    }
    if (!called(side) %in% c("+", "-") || length(side) != 3) {
      return(side)
    }
    call(called(side), strip(side[[2]]), if (called(side) == "+") strip(side[[3]]) else side[[3]])
  }
  if ("offset" %in% all.names(formula[[3]])) formula[[3]] <- strip(formula[[3]])
  if (length(found) > 1) {
    refuse("The formula has several offsets. Add them up, as in offset(a + b).")
  }
  role <- list(columns = found, env = environment(formula))
  list(formula = formula, terms = if (length(found)) list(offset = role))
}

#' A subgroup table as data frames
#'
#' Neither needs Python.
#'
#' @param x,table A result of [subgroup_table()].
#' @param ... `conf.int = FALSE` leaves out `conf.low` and `conf.high`.
#' @return `tidy()` has a row for everyone and for each `level` of each `variable`: its `rows`,
#'   each arm's counts, `estimate`, `std.error`, `conf.low` and `conf.high`; `simultaneous.low` and
#'   `simultaneous.high`, which hold for all rows at once; and `shrunken`, `shrunken.low` and
#'   `shrunken.high`, which borrow from the other rows. Everyone's row has a two-sided `p.value`,
#'   and every row its `outcome`.
#'
#'   `modifiers()` has a row for each `variable`, the strongest first: the `p.value` of its
#'   interaction, an `adj.p.value` that allows for all variables, and its share of the `evidence`.
#'   The `joint.p.value` tests its interaction given those of the others and of the strata.
#' @seealso [subgroup_table()] has an example.
#' @method tidy sigtest_table
#' @export
tidy.sigtest_table <- function(x, ...) {
  level <- list(...)[["conf.level"]]
  if (!is.null(level) && !isTRUE(all.equal(level, x$level))) {
    refuse("The table's intervals have its own level. Give subgroup_table() another alpha.")
  }
  with_intervals(with_gaps(x$rows), list(...)[["conf.int"]])
}

#' @rdname tidy.sigtest_table
#' @export
modifiers <- function(table) {
  if (!inherits(table, "sigtest_table")) {
    refuse("table must be a result of subgroup_table(), not ", class(table)[1], ".")
  }
  with_gaps(table$modifiers)
}

with_gaps <- function(packed) {
  table <- unpack_table(packed)
  table[is.na(table)] <- NA
  table
}

#' Print or plot a subgroup table
#'
#' The summary is [that of a fit][summary.sigtest] in all its formats, and a table in a knitr
#' document. `autoplot()` returns the forest plot as a ggplot, and `plot()` draws it. It wants a
#' width of about 8 inches, and 2 inches of height plus 0.2 for each line.
#'
#' @param x,object A result of [subgroup_table()].
#' @param labels Display names for columns or whole terms, as in `c(age = "Age (years)")`.
#'   `c(rows = "patients")` names the unit.
#' @param title By default the outcome.
#' @param shrunken Add the shrunken estimates.
#' @param xlim The ends of the axis. An interval that runs beyond one gets an arrowhead.
#' @param favours The labels below the axis, to the left and to the right of no effect, as in
#'   `c("Drug better", "Placebo better")`.
#' @param digits The significant digits of a typical standard error; 2 by default.
#' @param ... For a plot, `main`, `sub` and `xlab` as in [plot.sigtest()]. For `print()` and
#'   `toLatex()`, the arguments of `summary()`.
#' @return `summary()` returns an object to print or format, `toLatex()` lines of LaTeX, and
#'   `autoplot()` a ggplot. `print()` and `plot()` return `x`, invisibly.
#' @seealso [subgroup_table()] has an example.
#' @export
summary.sigtest_table <- function(object, labels = NULL, shrunken = FALSE, digits = NULL, ...) {
  check_digits(digits)
  tables <- object$tables
  if (!is.null(labels) || !isFALSE(shrunken) || !is.null(digits)) {
    tables <- ask_python(
      "table_summary",
      table = object$state, labels = pack_labels(labels), shrunken = shrunken,
      digits = if (!is.null(digits)) as.integer(digits)
    )
  }
  structure(tables, class = "summary.sigtest")
}

#' @rdname summary.sigtest_table
#' @export
print.sigtest_table <- function(x, ...) {
  print(summary(x, ...))
  invisible(x)
}

#' @rdname summary.sigtest_table
#' @export
toLatex.sigtest_table <- function(object, ...) {
  toLatex(summary(object, ...))
}

#' @rawNamespace S3method(knitr::knit_print, sigtest_table, knit_subgroup_table)
NULL

knit_subgroup_table <- function(x, ...) {
  knit_table(summary(x))
}

#' @rdname summary.sigtest_table
#' @export
plot.sigtest_table <- function(x, labels = NULL, title = NULL, shrunken = FALSE, xlim = NULL,
                               favours = NULL, ...) {
  print(autoplot(x, labels, title, shrunken, xlim, favours, ...))
  invisible(x)
}

#' @rdname summary.sigtest_table
#' @method autoplot sigtest_table
#' @export
autoplot.sigtest_table <- function(object, labels = NULL, title = NULL, shrunken = FALSE,
                                   xlim = NULL, favours = NULL, ...) {
  given <- plot_labels(list(...))
  chart <- ask_python(
    "table_chart",
    table = object$state, labels = pack_labels(labels), title = title, shrunken = shrunken,
    xlim = if (!is.null(xlim)) as.list(unname(xlim)),
    favours = if (!is.null(favours)) as.list(unname(favours))
  )
  draw_table(lapply(chart$tables, unpack_table), chart$texts) + do.call(ggplot2::labs, given, TRUE)
}
