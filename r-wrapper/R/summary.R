#' The table of results
#'
#' A fit and its summary print the same table, and neither needs Python for it. In a knitr
#' document they become an HTML or a LaTeX table; LaTeX needs the booktabs package, which R
#' Markdown then loads by itself.
#'
#' @param object,x A fit, or its summary.
#' @param type The format of the text.
#' @param ... Not used.
#' @return `summary()` returns an object to print or format. `format()` returns one string, and
#'   `toLatex()` the lines of a `tabular*` environment.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' summary(fit)
#' toLatex(fit)
#' cat(format(summary(fit), "csv"))
#' @export
summary.sigtest <- function(object, ...) {
  if (any(c("alpha", "level", "conf.level") %in% ...names())) {
    refuse("The table uses the alpha of the fit. For other intervals use confint() or tidy().")
  }
  structure(object$tables, class = "summary.sigtest")
}

#' @rdname summary.sigtest
#' @export
format.summary.sigtest <- function(x, type = c("text", "html", "latex", "csv"), ...) {
  x[[match.arg(type)]]
}

#' @export
print.summary.sigtest <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}

#' @rdname summary.sigtest
#' @export
print.sigtest <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

#' @importFrom utils toLatex
#' @export
toLatex.summary.sigtest <- function(object, ...) {
  structure(strsplit(format(object, "latex"), "\n", fixed = TRUE)[[1]], class = "Latex")
}

#' @rdname summary.sigtest
#' @export
toLatex.sigtest <- function(object, ...) {
  toLatex(summary(object))
}

#' @rawNamespace S3method(knitr::knit_print, sigtest, knit_table)
#' @rawNamespace S3method(knitr::knit_print, summary.sigtest, knit_table)
NULL

knit_table <- function(x, ...) {
  table <- if (inherits(x, "sigtest")) summary(x) else x
  # Raw blocks, so that pandoc does not read the * and _ of a rule as Markdown.
  block <- function(type, text) paste0("\n```{=", type, "}\n", text, "\n```\n")
  if (knitr::is_html_output(excludes = c("markdown", "gfm"))) {
    return(knitr::asis_output(block("html", format(table, "html"))))
  }
  if (!knitr::is_latex_output()) {
    return(print(table))
  }
  text <- paste0("\\par\\medskip\\noindent\n", format(table, "latex"), "\\par\\medskip")
  if (is.null(knitr::pandoc_to())) {
    return(knitr::asis_output(text))
  }
  knitr::asis_output(block("latex", text), meta = list(rmarkdown::latex_dependency("booktabs")))
}
