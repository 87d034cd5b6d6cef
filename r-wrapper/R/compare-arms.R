#' Several arms against one control
#'
#' Runs [sigsubgroup()] for each arm against the control, on one shared split. The chance of any
#' false claim over the arms is at most `alpha`, if you claim those whose `adj.p.value` is below it.
#' The adjustment is Holm's, and after a search Bonferroni's.
#'
#' @inheritParams sigsubgroup
#' @inheritParams plot.sigtest
#' @param control The level that the others are compared with. Several levels are pooled.
#' @param treated The arms to compare; by default all others.
#' @param ... For `compare_arms()`, any other arguments of [sigsubgroup()], which hold for every
#'   arm. A stated `propensity` is the chance of an arm among the rows that are in that arm or the
#'   control. For `tidy()`, `conf.int`. For plots, `main`, `sub`, `xlab` and `ylab`.
#' @param x,object A result of `compare_arms()`.
#' @param conf.level The coverage of each interval.
#' @param digits The significant digits of the smallest standard error.
#' @return A list of fits under the arms' names, of class `sigtest_arms`. A fit's own p-value does
#'   not allow for the other arms. `tidy()` has the `arm`, its `subgroup`, broom's columns and
#'   `adj.p.value`.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 900, TRUE), arm = c("none", "call", "letter"))
#' trial$y <- (trial$arm == "call") * ifelse(trial$age >= 50, 1, -1) + rnorm(900)
#'
#' fits <- compare_arms(y ~ age, trial, treatment = arm, control = "none")
#' tidy(fits)
#' fits$call
#' @export
compare_arms <- function(formula, data, treatment, control, treated = NULL, ...) {
  if (missing(control)) {
    refuse("control is needed: the level that the other arms are compared with.")
  }
  analyse(environment(), match.call(), parent.frame(), heterogeneity = FALSE, by_arm = TRUE)
}

# Adds the defaults of the arguments of sigsubgroup() that were not given.
with_defaults <- function(quosures) {
  defaults <- formals(sigsubgroup)
  absent <- setdiff(names(defaults), c("formula", "data", "...", names(quosures)))
  c(quosures, lapply(defaults[absent], rlang::new_quosure, baseenv()))
}

ask_about_arms <- function(operation, x, ...) {
  ask_python(operation, fits = unname(lapply(x, fit_state)), ...)
}

#' @rdname compare_arms
#' @method tidy sigtest_arms
#' @export
tidy.sigtest_arms <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  check_level(conf.level)
  table <- attr(x, "joint")$tidy
  if (conf.level != 0.95) table <- ask_about_arms("arms_tidy", x, alpha = 1 - conf.level)
  with_intervals(unpack_table(table), list(...)[["conf.int"]])
}

#' @rdname compare_arms
#' @export
summary.sigtest_arms <- function(object, digits = NULL, labels = NULL, ...) {
  check_digits(digits)
  tables <- attr(object, "joint")$tables
  if (!is.null(digits) || !is.null(labels)) {
    tables <- ask_about_arms(
      "arms_summary", object,
      digits = if (!is.null(digits)) as.integer(digits), labels = pack_labels(labels)
    )
  }
  structure(tables, class = "summary.sigtest")
}

#' @export
print.sigtest_arms <- function(x, ...) {
  print(summary(x, ...))
  invisible(x)
}

#' @export
toLatex.sigtest_arms <- function(object, ...) {
  toLatex(summary(object, ...))
}

#' @rawNamespace S3method(knitr::knit_print, sigtest_arms, knit_arms)
NULL

knit_arms <- function(x, ...) {
  knit_table(summary(x))
}

#' @rdname compare_arms
#' @export
plot.sigtest_arms <- function(x, labels = NULL, title = NULL, ...) {
  print(autoplot(x, labels, title, ...))
  invisible(x)
}

#' @rdname compare_arms
#' @method autoplot sigtest_arms
#' @export
autoplot.sigtest_arms <- function(object, labels = NULL, title = NULL, ...) {
  given <- plot_labels(list(...))
  chart <- ask_about_arms("arms_plot", object, labels = pack_labels(labels), title = title)
  draw_forest(lapply(chart$tables, unpack_table), chart$texts) + do.call(ggplot2::labs, given, TRUE)
}
