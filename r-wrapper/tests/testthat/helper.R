# In CI a missing requirement is a failure, because a skipped test would look like a pass.
require_that <- function(met, reason) {
  if (met) {
    return(invisible())
  }
  if (identical(Sys.getenv("CI"), "true")) stop(reason, call. = FALSE) else testthat::skip(reason)
}

require_python <- function() {
  found <- tryCatch(is.function(python_bridge()), sigtest_setup_error = function(error) FALSE)
  require_that(found, "The Python package sigtest is not set up")
}

require_package <- function(name) {
  require_that(requireNamespace(name, quietly = TRUE), paste(name, "is not installed"))
}

# The treatment helps where x1 > 0 and harms elsewhere.
trial <- function(n = 400, seed = 1) {
  set.seed(seed)
  data <- data.frame(
    x1 = rnorm(n), x2 = runif(n, 1, 5), count = sample(1:6, n, TRUE), flag = runif(n) < 0.5,
    region = sample(c("North", "South", "East", "West"), n, TRUE), w = rbinom(n, 1, 0.5)
  )
  data$y <- 2 * sign(data$x1) * data$w + rnorm(n)
  data
}

# The treatment helps in the given rows and harms elsewhere, with almost no noise.
helping <- function(data, rows) {
  data$y <- ifelse(rows, 5, -5) * data$w + rnorm(nrow(data), sd = 0.1)
  data
}

fit_to <- function(data, formula = y ~ x1 + x2, ..., centering = "mean") {
  require_python()
  sigsubgroup(formula, data, treatment = "w", centering = centering, ...)
}

numbers <- function(fit) {
  unlist(fit[c("effect", "se", "statistic", "pvalue", "lift", "share")])
}

selected <- function(fit, data) {
  unname(predict(fit, data)) == 1
}

# Returns what the code prints, to either stream.
in_new_process <- function(code, variables = character(), attach = TRUE) {
  lines <- c(if (attach) "library(sigtest)", code)
  script <- withr::local_tempfile(fileext = ".R", lines = lines)
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  withr::local_envvar(c(R_LIBS = libraries, R_TESTS = "", variables))
  system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE, stderr = TRUE)
}

# Forty schools of ten rows in two sites. Whole schools are treated, and each has its own level.
schools <- function(seed = 1) {
  data <- trial(seed = seed)
  data$school <- rep(1:40, each = 10)
  data$site <- rep(c("a", "b"), each = 200)
  data$w <- data$school %% 2
  data$y <- 2 * sign(data$x1) * data$w + rnorm(40)[data$school] + rnorm(400)
  data
}

error_text <- function(code) {
  conditionMessage(testthat::expect_error(code, class = "sigtest_error"))
}

labelled_trial <- function(seed = 1) {
  require_package("haven")
  data <- trial(seed = seed)
  data$y <- haven::labelled(as.numeric(data$y > 0), c(no = 0, yes = 1))
  data$w <- haven::labelled(data$w, c(placebo = 0L, drug = 1L))
  data
}

# An environment without any package.
empty_environment <- function(folder) {
  require_python()
  run_step(reticulate::py_exe(), c("-m", "venv", "--without-pip", folder), "")
}

# The treatment lengthens life where x1 > 0, and some rows are lost to follow-up.
followed <- function(seed = 1) {
  data <- trial(seed = seed)
  death <- rexp(400, exp(-sign(data$x1) * data$w))
  loss <- runif(400, 0, 5)
  cbind(data[names(data) != "y"], days = pmin(death, loss), died = as.numeric(death <= loss))
}

fit_everyone <- function(data, formula, ...) {
  fit_to(data, formula, horizon = 2, subgroup = "everyone", ...)
}

breast_cancer <- function() {
  require_python()
  require_package("survival")
  data <- survival::gbsg
  data$positive <- data$er > 0
  data$centre <- data$pid %% 60
  data$weight <- data$age / 50
  data
}
