# `fit` returns the estimate, the limits and the p-value of a term, given the rows and the terms.
expect_table <- function(table, data, fit, link = log) {
  rows <- tidy(table)
  parts <- unname(c(list(data), split(data, data$positive)))
  expected <- t(vapply(parts, fit, numeric(4), ~hormon, "hormon"))
  found <- link(as.matrix(rows[c("estimate", "conf.low", "conf.high")]))
  testthat::expect_equal(unname(found), unname(expected[, 1:3]), tolerance = 1e-5)
  testthat::expect_equal(rows$p.value[1], expected[[1, 4]], tolerance = 1e-4)
  pooled <- fit(data, ~ hormon * positive, "hormon:positiveTRUE")
  testthat::expect_equal(modifiers(table)$p.value, pooled[[4]], tolerance = 1e-4)
}

wald <- function(model, term, covariance = vcov(model)) {
  value <- coef(model)[[term]]
  se <- sqrt(covariance[term, term])
  c(value + c(0, -1, 1) * qnorm(0.975) * se, 2 * pnorm(-abs(value) / se))
}

test_that("a weighted and clustered linear table is that of lm_robust()", {
  data <- breast_cancer()
  require_package("estimatr")
  table <- subgroup_table(
    rfstime ~ positive, data, hormon,
    model = "linear", adjust = ~ log(nodes) + factor(grade), blocks = meno, clusters = centre,
    weights = weight
  )
  expect_table(table, data, link = identity, function(rows, terms, term) {
    formula <- update(terms, rfstime ~ . + log(nodes) + factor(grade) + factor(meno))
    model <- estimatr::lm_robust(formula, rows, weights = weight, clusters = centre)
    unlist(estimatr::tidy(model)[model$term == term, c(2, 6, 7, 5)])
  })
})

test_that("a weighted and clustered Cox table is that of coxph()", {
  data <- breast_cancer()
  strata <- survival::strata
  table <- subgroup_table(
    survival::Surv(rfstime %/% 30, status) ~ positive + strata(meno), data, hormon,
    model = "cox", adjust = ~ nodes + age, cluster = centre, sample_weight = weight
  )
  expect_table(table, data, function(rows, terms, term) {
    outcome <- survival::Surv(rfstime %/% 30, status) ~ . + nodes + age + strata(meno)
    formula <- update(terms, outcome)
    environment(formula) <- environment()
    wald(survival::coxph(formula, rows, weights = weight, cluster = centre), term)
  })
})

test_that("a Poisson table with an offset is that of glm() with the sandwich", {
  data <- breast_cancer()
  table <- subgroup_table(
    status ~ offset(log(rfstime / 365)) + positive, data, hormon,
    model = "poisson", adjust = ~nodes
  )
  expect_table(table, data, function(rows, terms, term) {
    formula <- update(terms, status ~ . + nodes + offset(log(rfstime / 365)))
    model <- glm(formula, poisson, rows, epsilon = 1e-12)
    errors <- (model.matrix(model) * residuals(model, "response")) %*% vcov(model)
    wald(model, term, crossprod(errors))
  })
  expect_match(methods_text(table), "The offset was log(rfstime/365).", fixed = TRUE)
})

test_that("several outcomes stand side by side, and the plot takes limits and labels", {
  data <- transform(breast_cancer(), early = as.numeric(rfstime < 730))
  table <- subgroup_table(
    status ~ positive, data, hormon,
    model = "logistic", secondary_outcomes = early
  )
  everyone <- subset(tidy(table), variable == "everyone")
  expect_identical(everyone$outcome, c("status", "early"))
  expect_equal(log(everyone$estimate[2]), coef(glm(early ~ hormon, binomial, data))[[2]])
  expect_output(print(table, labels = c(rows = "women")), "Women +686 +686")
  plot <- autoplot(table, xlim = c(0.5, 2), favours = c("Tamoxifen better", "Control better"))
  withr::local_pdf(NULL)
  expect_no_error(suppressWarnings(print(plot)))
  expect_match(error_text(autoplot(table, xlim = 2)), "xlim must be two")
})
