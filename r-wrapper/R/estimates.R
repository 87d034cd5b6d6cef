#' Estimates and intervals
#'
#' `effect` is the average effect in the subgroup, and `lift` the gain per head of the whole
#' population from treating it. For heterogeneity they are high minus low, and the covariance of
#' the rule and the effect.
#'
#' The intervals are two-sided and invert the test. For one that excludes zero exactly when the
#' one-sided test rejects, use `level = 1 - 2 * alpha`. After the simultaneous search the estimates
#' are shrunken, and have intervals of their own that agree with the test. The one that inverts it
#' is in the row `observed` of `tidy(fit, secondary = TRUE)`.
#'
#' `lmtest::coeftest()` and `lmtest::coefci()` report the fit's own one-sided test and its
#' intervals. A test built by hand from `coef()` and `vcov()` is another test, and is not valid
#' where the fit needed to redraw the assignment.
#'
#' @param object A result of [sigsubgroup()] or [sigheterogeneity()].
#' @param parm `"effect"`, `"lift"` or both.
#' @param level The coverage. At 0.95 and at the level of the fit's table, no Python is needed.
#' @param ... Not used.
#' @return `coef()` returns a named vector, `confint()` and `vcov()` a matrix, and `nobs()` the
#'   number of rows that the test used. The covariance of the two estimates is `NA` where the lift
#'   is not the effect times the share, as for heterogeneity.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' coef(fit)
#' confint(fit, level = 0.9)
#' vcov(fit)
#' nobs(fit)
#' @importFrom stats coef confint nobs predict vcov
#' @export
coef.sigtest <- function(object, ...) {
  c(effect = object$effect, lift = object$lift)
}

#' @rdname coef.sigtest
#' @export
confint.sigtest <- function(object, parm = c("effect", "lift"), level = 0.95, ...) {
  table <- estimates(object, level, secondary = FALSE)
  tails <- paste(format(50 * (1 + c(-level, level)), trim = TRUE, digits = 3), "%")
  limits <- matrix(c(table$conf.low, table$conf.high), 2, dimnames = list(table$term, tails))
  limits[parm, , drop = FALSE]
}

#' @rdname coef.sigtest
#' @export
nobs.sigtest <- function(object, ...) {
  object$nobs
}

#' @rdname coef.sigtest
#' @export
vcov.sigtest <- function(object, ...) {
  entries <- object[["vcov"]]
  if (is.null(entries)) entries <- ask_python("vcov", fit = fit_state(object))
  terms <- names(coef(object))
  matrix(replace(entries, is.na(entries), NA), 2, dimnames = list(terms, terms))
}

#' @rawNamespace S3method(lmtest::coeftest, sigtest, test_table)
#' @rawNamespace S3method(lmtest::coefci, sigtest, interval_table)
NULL

# lmtest's default would print a two-sided Wald test, whose p-value is not the fit's.
test_table <- function(x, vcov. = NULL, df = NULL, ...) { # nolint: object_name_linter.
  refuse_other_variance(vcov., df)
  table <- cbind(coef(x), sqrt(diag(vcov(x))), x$statistic, x$pvalue)
  tail <- if (x$glance$alternative == "less") "Pr(<z)" else "Pr(>z)"
  colnames(table) <- c("Estimate", "Std. Error", "z value", tail)
  structure(
    table,
    class = "coeftest", method = "One-sided test of the learned rule", df = 0, nobs = nobs(x)
  )
}

interval_table <- function(x, parm = NULL, level = 0.95,
                           vcov. = NULL, df = NULL, ...) { # nolint: object_name_linter.
  refuse_other_variance(vcov., df)
  confint(x, if (is.null(parm)) names(coef(x)) else parm, level)
}

refuse_other_variance <- function(variance, df) {
  if (!is.null(variance) || !is.null(df)) {
    refuse(
      "The test has its own variance and reference distribution, so leave out vcov. and df. ",
      "For clustered standard errors, fit with cluster =."
    )
  }
}

check_level <- function(level) {
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) {
    refuse("The confidence level must be a number between 0 and 1, such as 0.95.")
  }
}

estimates <- function(fit, level, secondary) {
  check_level(level)
  if (!isTRUE(secondary) && !isFALSE(secondary)) {
    refuse("secondary must be TRUE or FALSE.")
  }
  for (stored in fit[["estimates"]]) {
    if (abs(stored$level - level) < 1e-12) {
      return(unpack_table(stored[[if (secondary) "all" else "primary"]]))
    }
  }
  unpack_table(ask_python("tidy", fit = fit_state(fit), alpha = 1 - level, secondary = secondary))
}
