table_of <- function(formula, data, ...) {
  subgroup_table(formula, data, treatment = "w", centering = NULL, ...)
}

test_that("the rows are the differences that lm() gives, under R's names for the terms", {
  require_python()
  data <- trial()
  table <- table_of(y ~ region + I(x1 > 0 & x2 < 9) + count, data, subset = x2 > 1.5)
  rows <- tidy(table)
  expected <- coef(lm(y ~ 0 + region + region:w, data, subset = x2 > 1.5))[5:8]
  expect_equal(rows$estimate[rows$variable == "region"], unname(expected))
  expect_identical(modifiers(table)$variable[1], "I(x1 > 0 & x2 < 9)")
  expect_identical(rows$level[6:7], c("FALSE", "TRUE"))
  expect_match(error_text(table_of(y ~ x1, data, holdout = 0.3)), "not an argument")
  expect_match(error_text(tidy(table, conf.level = 0.9)), "alpha")
})

test_that("hazard ratios and their interaction are those of coxph()", {
  require_python()
  require_package("survival")
  data <- transform(survival::gbsg, w = hormon, positive = er > 0)
  formula <- survival::Surv(rfstime, status) ~ positive
  table <- suppressWarnings(table_of(formula, data, scale = "ratio"))
  strata <- survival::strata
  cox <- survival::coxph(update(formula, ~ strata(positive) + w + w:positive), data)
  expect_equal(tidy(table)$estimate[2:3], exp(cumsum(unname(coef(cox)))), tolerance = 1e-6)
  expect_equal(log(modifiers(table)$p.value), log(coef(summary(cox))[2, 5]), tolerance = 0.05)
  expect_output(print(table, labels = c(positive = "Receptor")), "Receptor")
})

test_that("cut() leaves no row out", {
  require_python()
  levels_of <- function(formula) {
    rows <- tidy(table_of(formula, trial()))[-1, ]
    expect_equal(sum(rows$rows), 400)
    rows$level
  }
  expect_identical(levels_of(y ~ cut(count, c(3, 5))), c("< 3", "3 to < 5", ">= 5"))
  expect_identical(levels_of(y ~ cut(count, c(0, 3, 6))), c("(0,3]", "(3,6]"))
  expect_identical(levels_of(y ~ cut(count, c(0, 2, 3))), c("(0,2]", "(2,3]", "(3,Inf]"))
})

test_that("no other row changes the range that cut() gives a value", {
  require_python()
  data <- trial()
  terms <- c(y ~ cut(count, c(3, 5)), y ~ cut(count, c(3, 5), labels = c("low", "3 or 4", "high")))
  for (formula in terms) {
    for (lowest in c(1, 3)) {
      rows <- tidy(table_of(formula, data[data$count >= lowest, ]))
      expect_equal(utils::tail(rows$rows, 2), c(sum(data$count %in% 3:4), sum(data$count >= 5)))
    }
  }
  rows <- tidy(table_of(y ~ cut(count, 3, labels = c("low", "high")), data))
  expect_equal(rows$rows[-1], c(sum(data$count < 3), sum(data$count >= 3)))
  expect_warning(table_of(y ~ cut(count, 12), data), "write I(count >= 12)", fixed = TRUE)
  expect_warning(fit_to(data, y ~ x1 + cut(count, c(3, 5))), "beyond its breaks")
})

test_that("a saved table prints, knits and plots with labels", {
  require_python()
  path <- withr::local_tempfile()
  data <- transform(trial(), y = as.numeric(y > 0), region = replace(region, 1, "Lone"))
  saveRDS(table_of(y ~ region + x1, data, scale = "ratio"), path)
  table <- readRDS(path)
  expect_output(print(table), "Risk ratio in 400 rows")
  expect_identical(tidy(table)$estimate[tidy(table)$level == "Lone"], NA_real_)
  expect_match(format(summary(table, labels = c(x1 = "Dose")), "html"), ">Dose<")
  expect_match(toLatex(table), "toprule", all = FALSE)
  plot <- autoplot(table, labels = c(x1 = "Dose"), title = "Figure 2", shrunken = TRUE)
  expect_no_warning(layers <- ggplot2::ggplot_build(plot)$data)
  expect_true("Dose" %in% layers[[length(layers)]]$label)
  expect_equal(layers[[5]]$x, log10(tidy(table)$estimate[1]))
  require_package("knitr")
  text <- knitr::knit(text = "```{r}\ntable\n```", quiet = TRUE, envir = environment())
  expect_match(text, "Effects by subgroup")
})
