test_that("arms(), subgroups() and outcomes() agree with the data and the fit", {
  data <- transform(trial(), twice = 2 * y, noise = rnorm(400))
  fit <- fit_to(data, secondary_outcomes = c(twice, noise))
  held <- augment(fit, data)[in_holdout(fit), ]
  expect_equal(arms(fit)$mean, rev(aggregate(y ~ w + .fitted, held, mean)$y))
  expect_equal(arms(fit)$rows, rev(c(table(held$w, held$.fitted))))
  leaves <- subgroups(fit, conf.level = 0.9)
  expect_equal(leaves$conf.low[leaves$selected == 1], confint(fit, "effect", 0.9)[1])
  expect_equal(outcomes(fit)$outcome, c("twice", "noise"))
  expect_equal(outcomes(fit)$estimate[1], 2 * fit$effect)
  expect_identical(outcomes(fit_to(data, secondary_outcomes = ~ twice + noise)), outcomes(fit))
  expect_equal(rule_profile(fit, data, "twice")$subgroup, mean(data$twice[selected(fit, data)]))
  expect_match(error_text(outcomes(fit_to(data))), "secondary_outcomes")
})

test_that("digits sets the precision, in text without Python", {
  fit <- fit_to(trial())
  shown <- function(decimals) sprintf(" %.*f ", decimals, fit$effect)
  offline <- fit
  offline$state <- NULL
  expect_output(print(offline, digits = 2), shown(2), fixed = TRUE)
  expect_output(print(summary(offline), digits = 5), shown(5), fixed = TRUE)
  expect_output(print(fit, digits = 9), shown(9), fixed = TRUE)
  expect_match(toLatex(fit, digits = 2), shown(2), fixed = TRUE, all = FALSE)
  expect_match(error_text(print(fit, digits = 0)), "whole number")
})

test_that("a fit is a table in HTML, PDF and Word", {
  require_package("rmarkdown")
  require_that(rmarkdown::pandoc_available(), "pandoc is not installed")
  data <- trial()
  names(data)[1] <- "a_*b*|c"
  fit <- fit_to(data, y ~ `a_*b*|c`)
  withr::local_dir(withr::local_tempdir())
  render <- function(format, chunk = c("```{r}", "fit", "```")) {
    writeLines(c("---", "title: Trial", "---", chunk), "page.Rmd")
    rmarkdown::render("page.Rmd", format, quiet = TRUE)
  }
  expect_match(readLines(render(rmarkdown::html_fragment())), "<table class=\"sigtest", all = FALSE)

  word <- utils::unzip(render("word_document"), "word/document.xml")
  word <- paste(readLines(word, warn = FALSE), collapse = "")
  expect_length(gregexpr("<w:tbl>", word)[[1]], 2)
  expect_match(gsub("<[^>]*>", "", word), "a_*b*|c &gt;=", fixed = TRUE)

  for (chunk in list(c("```{r}", "fit"), c("```{r, results = 'asis'}", "toLatex(fit)"))) {
    latex <- readLines(render("latex_document", c(chunk, "```")))
    expect_true(all(c("\\usepackage{booktabs}", unclass(toLatex(fit))[-1]) %in% latex))
  }
})

test_that("the evaluations on all rows test the rule that they print", {
  data <- trial()
  fit <- fit_to(data, y ~ log(x2) + I(2 * x1), evaluation = "simultaneous")
  expect_equal(nobs(fit), 400)
  expect_output(print(fit), "as observed")
  expect_match(subgroups(fit)$subgroup[1], "I(2 * x1) >= ", fixed = TRUE)
  flexible <- fit_to(data, evaluation = "adaptive", method = "plugin")
  expect_gt(mean(selected(flexible, data) == (data$x1 > 0)), 0.8)
})
