test_that("only a checkout or a git URL is installed", {
  expect_error(install_sigtest("sigtest"), "not on PyPI", class = "sigtest_setup_error")
  expect_error(install_sigtest(), "not on PyPI", class = "sigtest_setup_error")
  expect_equal(
    pip_requirement("https://example.org/sigtest.git@v1"),
    "sigtest[plot] @ git+https://example.org/sigtest.git@v1"
  )
  expect_equal(
    pip_requirement("git@example.org:team/sigtest.git"),
    "sigtest[plot] @ git+ssh://git@example.org/team/sigtest.git"
  )
})

test_that("without Python a fit still prints, and the error says what to run", {
  path <- withr::local_tempfile()
  saveRDS(fit_to(trial()), path)
  output <- in_new_process(
    c(
      sprintf("print(fit <- readRDS(%s))", deparse1(path)),
      "tryCatch(predict(fit), sigtest_setup_error = function(e) cat(conditionMessage(e)))"
    ),
    c(RETICULATE_PYTHON = file.path(tempdir(), "absent"), R_SESSION_INITIALIZED = NA)
  )
  expect_match(output, "Test of a learned subgroup", all = FALSE)
  expect_match(output, "sigtest::install_sigtest(", fixed = TRUE, all = FALSE)
})

test_that("without Python a fit still gives its estimates and intervals", {
  files <- c(withr::local_tempfile(), withr::local_tempfile())
  fit <- fit_to(trial(), alpha = 0.1)
  saveRDS(fit, files[1])
  use <- function(fit) {
    list(tidy(fit, secondary = TRUE), confint(fit), confint(fit, level = 0.9), vcov(fit))
  }
  in_new_process(
    c(
      paste("use <-", deparse1(use, "\n")),
      sprintf("saveRDS(use(readRDS(%s)), %s)", deparse1(files[1]), deparse1(files[2]))
    ),
    c(RETICULATE_PYTHON = file.path(tempdir(), "absent"), R_SESSION_INITIALIZED = NA)
  )
  expect_identical(readRDS(files[2]), use(fit))
})

unset <- c(RETICULATE_PYTHON = NA, R_SESSION_INITIALIZED = NA, PYTHONPATH = NA, VIRTUAL_ENV = NA)

test_that("loading the namespace chooses no Python", {
  home <- withr::local_tempdir()
  empty_environment(file.path(home, "r-sigtest"))
  output <- in_new_process(
    c(
      "invisible(loadNamespace('sigtest'))",
      "cat(reticulate::py_available(), length(reticulate:::reticulate_python_versions()))"
    ),
    c(unset, WORKON_HOME = home),
    attach = FALSE
  )
  expect_equal(output, "FALSE 0")
})

test_that("py_require() is given the wheel that was installed, and never a bare name", {
  withr::local_envvar(WORKON_HOME = withr::local_tempdir(pattern = "with space"))
  before <- session$requirement
  withr::defer(session$requirement <- before)
  needs <- own <- c("numpy", "ipykernel") # as under Positron
  history <- list(list(requested_from = "reticulate", packages = own))
  py_require <- function(packages = NULL, ...) {
    list(packages = needs <<- c(needs, packages), history = history)
  }
  declare_requirement(py_require)
  expect_equal(needs, own)
  dir.create(wheel_folder(), recursive = TRUE)
  file.create(file.path(wheel_folder(), "sigtest-0.1.0-py3-none-any.whl"))
  declare_requirement(py_require)
  expect_match(needs[3], "^sigtest\\[plot\\] @ file:///[^/].*with%20space.*any[.]whl$")
  expect_false(others_have_needs(py_require))
  py_require("torch")
  expect_true(others_have_needs(py_require))
})

test_that("the error says when the Python is that of a .venv in the working folder", {
  withr::local_dir(withr::local_tempdir())
  empty_environment(".venv")
  output <- in_new_process(
    c("reticulate::use_virtualenv('./.venv', required = TRUE)", "try(read_sigtest('any'))"), unset
  )
  expect_match(output, "'.venv' in the working folder", fixed = TRUE, all = FALSE)
  expect_null(local_environment_hint("/usr/bin/python3"))
})
