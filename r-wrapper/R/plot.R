#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' Plot a fit
#'
#' `autoplot()` returns a ggplot, to which you can add themes, scales and layers. `plot()` draws it
#' on the current device.
#'
#' @param x,object A result of [sigsubgroup()] or [sigheterogeneity()].
#' @param kind `"effects"` for the effects with their intervals, `"subgroups"` for those of
#'   [subgroups()], `"survival"` for the Kaplan-Meier curves of a censored outcome with the numbers
#'   at risk, `"tree"` for the tree with the number of rows tested at each node, `"rule"` for the
#'   rule over one or two covariates, `"importance"` for how much each covariate matters, or
#'   `"gain"` for the curve of [gain()].
#' @param variables For `"rule"`: the names of the one or two covariates. By default the most
#'   important ones.
#' @param data For `"rule"`: the rows to show. By default up to 2,000 of the fit's own.
#' @param ... `main`, `sub`, `xlab` and `ylab` replace the title, the subtitle and the labels of the
#'   axes, and `NULL` removes one. Any other argument is an error.
#' @param labels The names to show for columns or terms, as in [summary.sigtest()].
#' @param title In place of the plot's own; `""` for none.
#' @return `autoplot()` returns a ggplot, and `plot()` returns `x`, invisibly.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' plot(fit, main = "Older patients", xlab = "Change in score")
#' autoplot(fit, "rule") + ggplot2::theme_bw()
#' @export
plot.sigtest <- function(x, kind = "effects", variables = NULL, data = NULL, ...,
                         labels = NULL, title = NULL) {
  print(autoplot(x, kind, variables, data, ..., labels = labels, title = title))
  invisible(x)
}

#' @rdname plot.sigtest
#' @method autoplot sigtest
#' @export
autoplot.sigtest <- function(object, kind = "effects", variables = NULL, data = NULL, ...,
                             labels = NULL, title = NULL) {
  own <- plot_labels(list(...))
  chart <- ask_python(
    "chart",
    fit = fit_state(object), kind = kind, variables = pack_names(variables),
    data = pack_covariates(object, data, "data"), labels = pack_labels(labels), title = title
  )
  draw <- switch(kind,
    effects = , subgroups = draw_forest, survival = draw_survival, tree = draw_tree,
    rule = draw_rule, importance = draw_importance, gain = draw_gain
  )
  draw(lapply(chart$tables, unpack_table), chart$texts) + do.call(ggplot2::labs, own, TRUE)
}

label_arguments <- c(main = "title", sub = "subtitle", xlab = "x", ylab = "y")

plot_labels <- function(given) {
  unknown <- setdiff(rlang::names2(given), names(label_arguments))
  if (length(unknown)) {
    refuse(
      "A plot takes kind, variables, data, labels, title, main, sub, xlab and ylab, but not ",
      if (all(nzchar(unknown))) quoted(unknown) else "a further argument without a name",
      ". To change anything else, add ggplot2's layers to autoplot(fit)."
    )
  }
  stats::setNames(given, label_arguments[names(given)])
}
