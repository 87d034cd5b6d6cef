#' The gain from treating those who benefit most
#'
#' Ranks a hold-out or a later sample by `predict(fit, kind = "effect")`, and estimates the lift
#' from treating the best 5%, 10% and so on. `plot(fit, "gain")` draws it.
#'
#' @param fit A fit whose learner estimates each row's effect; see [predict.sigtest()].
#' @param conf.level The chance that the band covers the whole curve.
#' @return A data frame. For each `share` treated it has the `estimate` of the lift per head of all
#'   rows, net of any margin, with `std.error`, `conf.low` and `conf.high`; and `random`, the lift
#'   from treating as many at random.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * (trial$age - 40) / 20 + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = w, budget = 0.2, objective = "value")
#'
#' head(gain(fit))
#' @export
gain <- function(fit, conf.level = 0.95) { # nolint: object_name_linter.
  check_level(conf.level)
  unpack_table(ask_python("gain", fit = fit_state(fit), alpha = 1 - conf.level))
}

draw_gain <- function(tables, texts) {
  budget <- tables$budget
  curves <- c(texts$ranked, texts$random)
  lines <- data.frame(
    share = tables$curve$share, estimate = c(tables$curve$estimate, tables$curve$random),
    curve = factor(rep(curves, each = nrow(tables$curve)), curves)
  )
  ggplot(tables$curve, aes(.data$share, .data$estimate)) +
    ggplot2::geom_hline(yintercept = 0, colour = "grey80") +
    ggplot2::geom_ribbon(aes(ymin = .data$conf.low, ymax = .data$conf.high), fill = tint(0.5)) +
    ggplot2::geom_line(aes(linetype = .data$curve, colour = .data$curve), lines, linewidth = 0.8) +
    (if (nrow(budget)) ggplot2::geom_point(data = budget, colour = blue, size = 2.5)) +
    ggplot2::scale_linetype_manual(NULL, values = c("solid", "dashed")) +
    ggplot2::scale_colour_manual(NULL, values = c(blue, grey)) +
    ggplot2::scale_x_continuous(labels = function(share) paste0(100 * share, "%")) +
    labs(title = texts$title, caption = texts$note, x = texts$x, y = texts$y) +
    plain_theme()
}
