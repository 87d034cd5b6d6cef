#' Write and read saved rules
#'
#' These are the files of `Results.save` and `sigtest.load` in Python. A file has all that is
#' needed to print, predict and test in either language, but no rows and no R code, so it suits a
#' pre-registration. Reading one evaluates nothing in R.
#'
#' A file can hold columns, interactions, `factor(x)`, `scale(x)`, `poly()`, arithmetic,
#' comparisons and common functions such as `log()` and `sqrt()`. A term that only R can compute,
#' such as `cut()`, a spline or your own function, is refused by name: make it a column of the
#' data, or keep the fit with [saveRDS()], which stores any term and also the fit's data.
#'
#' @param fit A result of [sigsubgroup()] or [sigheterogeneity()].
#' @param path The file's path.
#' @return `write_sigtest()` returns `fit`, invisibly. `read_sigtest()` returns a fit without
#'   `holdout` and `scores`.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' path <- tempfile(fileext = ".sigtest")
#'
#' write_sigtest(sigsubgroup(y ~ log(age), trial[1:300, ], treatment = "w", holdout = 0), path)
#' test_rule(read_sigtest(path), trial[301:600, ])
#' @export
write_sigtest <- function(fit, path) {
  state <- fit_state(fit)
  refuse_r_terms(fit[["recipes"]], "written to a file", ", or use saveRDS()")
  ask_python("save", fit = state, path = full_path(path))
  invisible(fit)
}

#' @rdname write_sigtest
#' @export
read_sigtest <- function(path) {
  new_fit(ask_python("load", path = full_path(path)))
}

full_path <- function(path) {
  if (!is_string(path)) {
    refuse("path must be one file name.")
  }
  enc2utf8(path.expand(as.character(path)))
}
