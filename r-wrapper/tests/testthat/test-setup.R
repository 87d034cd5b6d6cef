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
