#' How stable is the finding?
#'
#' Asks whether another split, or another sample, would give the same subgroup. After a split into
#' training rows and hold-out, the analysis is repeated with the next seeds. Otherwise the rule is
#' chosen again on random halves of the independent groups. The runs use the fit's `n_jobs`.
#'
#' All runs share one sample, so a fresh trial agrees less often: noise alone can put a variable in
#' up to half of the runs, and a higher share is no proof.
#' For heterogeneity the subgroup is the high group, and against a reference the switched rows.
#'
#' @param fit A result of [sigsubgroup()], [sigheterogeneity()] or [read_sigtest()], with a learned
#'   rule and any evaluation but `"sequential"` and `"cross"`.
#' @param data The data of the analysis. Only a fit from a file or from Python needs them.
#' @param runs The number of splits or halves.
#' @param labels The names to show for columns or terms, as in [summary.sigtest()].
#' @param progress Show a progress bar. `"auto"` does so for long work in a terminal.
#' @param x,object A result of `stability()`.
#' @param title In place of the plot's own; `""` for none.
#' @param ... For a plot, `main`, `sub` and `xlab` as in [plot.sigtest()].
#' @return A list that prints, tidies and plots without Python, with these elements:
#'   * `overlap`: the median over the runs of the rows in both the run's subgroup and the printed
#'     one, over the rows in either.
#'   * `membership`: for each row used, under its row name, the share of runs that select it.
#'   * `pvalue`: after a split, twice the median p-value, for the claim that some subgroup benefits
#'     or that effects vary. It counts as the test only if it was chosen in advance. Without a split
#'     it is `NaN`.
#'
#'   `tidy()` has a row for each `variable`, with the `frequency` of the rules that use it and the
#'   quartiles of its cut. Times are in seconds (dates since 1970).
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), sex = gl(2, 300), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 0.6, -0.3) + rnorm(600)
#' fit <- sigsubgroup(y ~ age + sex, trial, treatment = w)
#'
#' stable <- stability(fit, runs = 20)
#' stable
#' tidy(stable)
#' plot(stable)
#' @export
stability <- function(fit, data = NULL, runs = 100, labels = NULL, progress = "auto") {
  state <- fit_state(fit)
  data <- analysed_rows(fit, data)
  parts <- ask_python(
    "stability",
    fit = state, data = pack_frame(apply_recipes(fit[["recipes"]], data)), runs = runs,
    labels = pack_labels(labels), progress = progress
  )
  names(parts$membership) <- row.names(data)[parts$rows]
  parts$rows <- NULL
  structure(parts, class = "sigtest_stability")
}

# The fit's own rows, or those of the user's data that its subset selected.
analysed_rows <- function(fit, data) {
  if (is.null(data)) {
    return(own_data(fit, "data"))
  }
  data <- plain_frame(data, "data")
  subset <- fit[["subset"]]
  if (is.null(subset) || nrow(data) != subset$of) data else take_rows(data, subset$rows)
}

#' @rdname stability
#' @method tidy sigtest_stability
#' @export
tidy.sigtest_stability <- function(x, ...) {
  with_gaps(x$tidy)
}

#' @rdname stability
#' @export
summary.sigtest_stability <- function(object, ...) {
  if (...length()) {
    refuse("This summary takes no further arguments. Give labels to stability().")
  }
  structure(object$tables, class = "summary.sigtest")
}

#' @export
print.sigtest_stability <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

#' @export
toLatex.sigtest_stability <- function(object, ...) {
  toLatex(summary(object, ...))
}

#' @rawNamespace S3method(knitr::knit_print, sigtest_stability, knit_stability)
NULL

knit_stability <- function(x, ...) {
  knit_table(summary(x))
}

#' @rdname stability
#' @export
plot.sigtest_stability <- function(x, title = NULL, ...) {
  print(autoplot(x, title, ...))
  invisible(x)
}

#' @rdname stability
#' @method autoplot sigtest_stability
#' @export
autoplot.sigtest_stability <- function(object, title = NULL, ...) {
  if ("labels" %in% ...names()) {
    refuse("Give labels to stability(), and not to its plot.")
  }
  if (!is.null(title) && !is_string(title)) {
    refuse("title must be text, or \"\" for none.")
  }
  given <- plot_labels(list(...))
  texts <- utils::modifyList(object$chart$texts, as.list(c(title = title)))
  draw_stability(lapply(object$chart$tables, unpack_table), texts) +
    do.call(ggplot2::labs, given, TRUE)
}

draw_stability <- function(tables, texts) {
  bars <- tables$bars
  headings <- tables$headings
  ggplot(bars, aes(.data$percent, -.data$y)) +
    ggplot2::geom_col(aes(fill = .data$printed), width = 0.65, orientation = "y") +
    ggplot2::geom_text(aes(label = .data$text), hjust = 0, nudge_x = 1.5, size = text_size) +
    ggplot2::geom_text(
      aes(-1, label = .data$label), headings,
      hjust = 1, fontface = "bold", size = text_size
    ) +
    ggplot2::scale_fill_manual(values = c("TRUE" = blue, "FALSE" = "grey74"), guide = "none") +
    ggplot2::scale_x_continuous(breaks = seq(0, 100, 25)) +
    ggplot2::scale_y_continuous(breaks = -bars$y, labels = bars$label) +
    ggplot2::coord_cartesian(c(0, 110), c(-max(bars$y) - 0.8, 0.6), FALSE, clip = "off") +
    labs(title = unless_empty(texts$title), caption = texts$note, x = texts$x, y = NULL) +
    plain_theme() +
    theme(axis.ticks.y = element_blank(), plot.margin = ggplot2::margin(6, 6, 6, 14))
}
