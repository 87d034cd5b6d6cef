#' Which arm for whom, and what is that worth?
#'
#' Learns on the training rows which arm to give each row, net of costs and within any budget. On
#' the hold-out it estimates what that gains per head, and tests whether it beats the best single
#' arm. That arm is chosen on the training rows, may be the control, and is given at random within
#' any budget. A gain is positive if it is good, also with `alternative = "less"`.
#'
#' [rule_sql()] writes a tree as a `CASE`. [test_rule()], [methods_text()] and [write_sigtest()]
#' work as for other fits.
#'
#' @inheritParams sigsubgroup
#' @inheritParams plot.sigtest
#' @param control The arm of those who get nothing. Several levels are pooled.
#' @param ... For `assign_arms()`, these arguments of [sigsubgroup()]: `alternative`, `alpha`,
#'   `holdout`, `centering`, `propensity`, `strata`, `cluster`, `sample_weight`, `adjust`,
#'   `horizon`, `target`, `max_depth`, `min_samples_leaf`, `missing`, `random_state`, `n_jobs`,
#'   `progress` and `subset`. A stated `propensity` is as in [compare_arms()]. For plots, `main`,
#'   `sub`, `xlab` and `ylab`.
#' @param cost What an arm costs for one row, in the outcome's unit: a number or a column for all
#'   arms but the control, or one for each, as in `list(call = 2, letter = "postage")`. A column
#'   holds what the arm would cost, for the rows of every arm.
#' @param budget The largest share of the training rows, by weight, that get any arm but the
#'   control.
#' @param method `"tree"` gives a readable rule, and `"auto"` the arm with the highest estimated net
#'   gain for each row.
#' @param treated The arms to choose from; by default all others.
#' @param x,object A result of `assign_arms()`.
#' @param newdata A data frame with the columns that the rule reads; by default the fit's own data.
#' @param conf.level The coverage of each interval.
#' @param digits The significant digits of the smallest standard error.
#' @return A list of class `sigtest_assignment`, with the `rule` in words and the one-sided
#'   `pvalue`. `predict()` gives each row's arm. `tidy()` has the net gain per head of the
#'   `"assignment"` and of each `"single"` arm over the control, and the `"difference"` between the
#'   assignment and the best single arm.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 1800, TRUE), arm = c("none", "call", "letter"))
#' gain <- 2 * (trial$arm == "call") * (trial$age < 40) + (trial$arm == "letter") * (trial$age > 60)
#' trial$y <- gain + rnorm(1800)
#'
#' fit <- assign_arms(y ~ age, trial, arm, control = "none", cost = c(call = 0.8, letter = 0.3))
#' fit
#' predict(fit, data.frame(age = c(30, 50, 70)))
#' @export
assign_arms <- function(formula, data, treatment, control, ..., cost = 0, budget = NULL,
                        method = "tree", treated = NULL) {
  if (missing(control)) {
    refuse("control is needed: the arm of those who get nothing.")
  }
  check_assignment_arguments(...names())
  analyse(environment(), match.call(), parent.frame(), heterogeneity = FALSE, assigns = TRUE)
}

not_for_assignments <- c(
  "weighted", "objective", "planned_size", "reference", "margin", "subgroup", "secondary_outcomes",
  "evaluation", "inference", "received", "min_samples_arm", "min_gain", "n_thresholds",
  "max_features", "n_estimators", "bootstrap", "smooth", "reoptimize", "train_centering"
)

check_assignment_arguments <- function(names) {
  for (name in intersect(names, not_for_assignments)) {
    refuse(name, " is not an argument of assign_arms(). See ?assign_arms for those that are.")
  }
}

is_assignment <- function(x) {
  inherits(x, "sigtest_assignment")
}

cost_columns <- function(cost) {
  unlist(Filter(is.character, as.list(cost)), use.names = FALSE)
}

# Costs by arm travel as a named list, which Python reads as a mapping.
pack_cost <- function(cost) {
  if (length(cost) == 1 && is.null(names(cost))) {
    return(pack_argument(cost, "cost"))
  }
  if (!rlang::is_named(cost) || anyDuplicated(names(cost)) || any(lengths(cost) != 1)) {
    refuse("cost must name each arm once, with one value, as in c(call = 2, letter = 0.5).")
  }
  if (anyNA(cost)) {
    refuse("The cost of ", quoted(names(cost)[is.na(cost)]), " is NA. Give 0 if it is free.")
  }
  # c(call = 2, letter = "postage") has turned its numbers into text.
  as_given <- function(x) if (is.character(x)) utils::type.convert(x, as.is = TRUE) else x
  list(value = lapply(cost, as_given))
}

#' @rdname assign_arms
#' @export
predict.sigtest_assignment <- function(object, newdata = NULL, ...) {
  if (...length()) {
    refuse("predict() takes only a fit and newdata.")
  }
  numbers <- predict.sigtest(object, newdata)
  stats::setNames(unlist(object$arms)[numbers + 1], names(numbers))
}

#' @rdname assign_arms
#' @method tidy sigtest_assignment
#' @export
tidy.sigtest_assignment <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  check_level(conf.level)
  table <- x[["tidy"]]
  if (is.null(table) || conf.level != 0.95) {
    table <- ask_python("assignment_tidy", fit = fit_state(x), alpha = 1 - conf.level)
  }
  table <- unpack_table(table)
  table$arm[table$term == "assignment"] <- NA
  with_intervals(table, list(...)[["conf.int"]])
}

#' @rdname assign_arms
#' @export
summary.sigtest_assignment <- function(object, digits = NULL, labels = NULL, ...) {
  check_digits(digits)
  tables <- object$tables
  if (!is.null(digits) || !is.null(labels)) {
    tables <- ask_python(
      "assignment_summary",
      fit = fit_state(object), digits = if (!is.null(digits)) as.integer(digits),
      labels = pack_labels(labels)
    )
  }
  structure(tables, class = "summary.sigtest")
}

#' @export
print.sigtest_assignment <- function(x, ...) {
  print(summary(x, ...))
  invisible(x)
}

#' @export
toLatex.sigtest_assignment <- function(object, ...) {
  toLatex(summary(object, ...))
}

#' @rawNamespace S3method(knitr::knit_print, sigtest_assignment, knit_arms)
NULL

#' @rdname assign_arms
#' @export
plot.sigtest_assignment <- function(x, labels = NULL, title = NULL, ...) {
  print(autoplot(x, labels, title, ...))
  invisible(x)
}

#' @rdname assign_arms
#' @method autoplot sigtest_assignment
#' @export
autoplot.sigtest_assignment <- function(object, labels = NULL, title = NULL, ...) {
  given <- plot_labels(list(...))
  chart <- ask_python(
    "assignment_plot",
    fit = fit_state(object), labels = pack_labels(labels), title = title
  )
  tables <- lapply(chart$tables, unpack_table)
  draw_assignment(tables, chart$texts) + do.call(ggplot2::labs, given, TRUE)
}

# The shares run across the top, and the gains lie below them on the scale of the axis.
draw_assignment <- function(tables, texts) {
  shares <- tables$shares
  gains <- tables$gains
  layout <- tables$layout
  left <- layout$low
  width <- layout$high - left
  shares$end <- left + 0.9 * width * shares$share
  headings <- data.frame(y = c(0, layout$heading) - 0.15, text = c(texts$shares, texts$gains))
  rows <- rbind(shares[c("y", "label", "text")], gains[c("y", "label", "text")])
  bar <- aes(ymin = .data$y - 0.2, ymax = .data$y + 0.2)
  words <- function(table, mapping, ...) ggplot2::geom_text(mapping, table, size = text_size, ...)
  ggplot(mapping = aes(y = .data$y)) +
    ggplot2::geom_rect(bar, shares, xmin = left, xmax = left + 0.9 * width, fill = "#f0f0f0") +
    ggplot2::geom_rect(
      utils::modifyList(bar, aes(xmax = .data$end, fill = .data$treated)), shares, xmin = left
    ) +
    ggplot2::geom_rect(
      utils::modifyList(bar, aes(xmax = .data$estimate, fill = .data$main)), gains,
      xmin = 0, na.rm = TRUE
    ) +
    ggplot2::geom_linerange(aes(xmin = .data$low, xmax = .data$high), gains, na.rm = TRUE) +
    ggplot2::annotate(
      "segment", x = 0, xend = 0, y = min(gains$y) - 0.5, yend = max(gains$y) + 0.5, colour = grey
    ) +
    words(headings, aes(label = .data$text), x = left, hjust = 0, vjust = 1, fontface = "bold") +
    words(
      shares, aes(y = .data$y + 0.3, label = .data$who),
      x = left, hjust = 0, vjust = 1, lineheight = 0.9
    ) +
    words(rows, aes(label = .data$text), x = layout$high, hjust = 1) +
    ggplot2::scale_fill_manual(values = c("TRUE" = blue, "FALSE" = "#bdbdbd"), guide = "none") +
    ggplot2::scale_y_reverse(breaks = rows$y, labels = rows$label) +
    ggplot2::expand_limits(y = c(-0.4, max(gains$y) + 0.6)) +
    ggplot2::coord_cartesian(c(left, layout$high), expand = FALSE) +
    labs(title = unless_empty(texts$title), caption = texts$note, x = texts$x, y = NULL) +
    plain_theme() +
    theme(axis.line.y = element_blank(), axis.ticks.y = element_blank())
}
