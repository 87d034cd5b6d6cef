# Find the Python to use, without deciding that for the other packages in the R process.

# Under rpy2, which sets this variable, Python is already running and reticulate is better left
# unloaded.
inside_python <- function() {
  nzchar(Sys.getenv("PYTHON_SESSION_INITIALIZED"))
}

.onLoad <- function(libname, pkgname) {
  if (!inside_python()) declare_requirement()
}

# Before py_require() there was only this way to be found, if other code starts Python first.
.onAttach <- function(libname, pkgname) {
  if (!inside_python() && is.null(find_py_require())) suggest_environment()
}

find_py_require <- function() {
  get0("py_require", asNamespace("reticulate"), inherits = FALSE)
}

# The package is not on PyPI, so its bare name could fetch a stranger's code. It is required as the
# wheel that install_sigtest() kept.
declare_requirement <- function(py_require = find_py_require()) {
  wheel <- list.files(wheel_folder(), "^sigtest-.*[.]whl$", full.names = TRUE)
  if (length(wheel) == 1 && !is.null(py_require)) {
    path <- utils::URLencode(sub("^/", "", normalizePath(wheel, winslash = "/")), repeated = TRUE)
    session$requirement <- paste0("sigtest[plot] @ file:///", path)
    py_require(session$requirement, python_version = ">=3.10")
  }
}

# What reticulate asks for by itself does not count: numpy, and under Positron also ipykernel.
others_have_needs <- function(py_require = find_py_require()) {
  if (is.null(session$requirement)) {
    return(FALSE)
  }
  needs <- py_require()
  own <- Filter(function(request) identical(request$requested_from, "reticulate"), needs$history)
  harmless <- c("numpy", unlist(lapply(own, `[[`, "packages")), session$requirement)
  length(setdiff(needs$packages, harmless)) > 0
}

import_bridge <- function() {
  if (others_have_needs()) {
    # Started by an import, reticulate would take our environment, which lacks what they need.
    reticulate::py_config()
  } else if (suggest_environment()) {
    # reticulate 1.28 prefers its Miniconda to a suggestion, but not to the fallback.
    before <- Sys.getenv("RETICULATE_PYTHON_FALLBACK", NA)
    Sys.setenv(RETICULATE_PYTHON_FALLBACK = reticulate::virtualenv_python(environment_name))
    on.exit(Sys.unsetenv("RETICULATE_PYTHON_FALLBACK"))
    if (!is.na(before)) on.exit(Sys.setenv(RETICULATE_PYTHON_FALLBACK = before))
  }
  # reticulate 1.28 takes any folder with a pyproject.toml, such as ours, for a Poetry project.
  withCallingHandlers(
    reticulate::import("sigtest.interop.bridge")$call,
    warning = function(x) if (grepl("Poetry", conditionMessage(x))) invokeRestart("muffleWarning")
  )
}

# Only a suggestion, so that RETICULATE_PYTHON and use_python() still come first.
suggest_environment <- function() {
  started <- reticulate::py_available(initialize = FALSE)
  possible <- !started && reticulate::virtualenv_exists(environment_name)
  if (possible) reticulate::use_virtualenv(environment_name, required = FALSE)
  possible
}

explain_setup <- function(error) {
  where <- "No usable Python was found"
  hint <- NULL
  if (reticulate::py_available(initialize = FALSE)) {
    python <- reticulate::py_config()$python
    where <- paste("The Python package sigtest cannot be loaded in", python)
    hint <- local_environment_hint(python)
  }
  refuse(
    where, ". Run\n",
    "  sigtest::install_sigtest(\"<path of a sigtest checkout, or its git URL>\")\n",
    "and restart R; or set RETICULATE_PYTHON to a Python that has the package.",
    reticulate_hint(), "\n", hint,
    "The cause: ", trimws(conditionMessage(error)),
    class = "sigtest_setup_error"
  )
}

local_environment_hint <- function(python) {
  folders <- c(".venv", "venv", ".virtualenv", "virtualenv")
  used <- normalizePath(dirname(dirname(python)), mustWork = FALSE)
  local <- folders[normalizePath(folders, mustWork = FALSE) == used]
  if (length(local)) {
    paste0(
      "That Python is the environment ", quoted(local[1]), " in the working folder, which ",
      "reticulate prefers to sigtest's own. After installing, start each R session with\n",
      "  reticulate::use_virtualenv(\"", environment_name, "\", required = TRUE)\n"
    )
  }
}
