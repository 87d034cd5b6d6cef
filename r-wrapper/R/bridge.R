# The only way into Python. See sigtest/interop/bridge.py for the other side.

protocol <- 6L
session <- new.env(parent = emptyenv())

ask_python <- function(operation, ...) {
  reply <- python_bridge()(protocol, operation, list(...))
  for (text in reply[["warnings"]]) {
    caution(text)
  }
  if (!is.null(reply[["error"]])) {
    refuse(reply[["error"]])
  }
  reply[["value"]]
}

refuse <- function(..., class = NULL) {
  stop(errorCondition(paste0(...), class = c(class, "sigtest_error")))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "sigtest_warning"))
}

quoted <- function(names) {
  paste0("'", names, "'", collapse = ", ")
}

python_bridge <- function() {
  # Under rpy2 this R already runs inside Python, and to_r() leaves a way back into it.
  embedded <- getOption("sigtest.embedded_bridge")
  if (is.function(embedded)) {
    return(embedded)
  }
  if (is.null(session$bridge)) {
    session$bridge <- tryCatch(import_bridge(), error = explain_setup)
  }
  session$bridge
}

# An error's message, with one full stop.
sentence <- function(error) {
  sub("[.]?$", ".", conditionMessage(error))
}
