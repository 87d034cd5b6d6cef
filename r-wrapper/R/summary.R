#' The table of results
#'
#' A fit and its summary print the same table, and neither needs Python for it. In a knitr
#' document they become a table in HTML, PDF or Word. `toLatex()` needs the booktabs package, which
#' R Markdown loads by itself, also for a chunk with `results = "asis"`.
#'
#' @param object,x A fit, or its summary.
#' @param digits The significant digits of the smallest standard error; 3 by default. The other
#'   numbers follow it. Only `print()`, with up to 7, can do this without Python.
#' @param labels The names to show for columns or terms, as in `c(age = "Age (years)")`. They
#'   replace the variable labels that haven reads. A name such as `"arm = 1"` labels an arm.
#' @param type The format of the text.
#' @param ... Not used.
#' @return `summary()` returns an object to print or format. `format()` returns one string, and
#'   `toLatex()` the lines of a `minipage` with plain `tabular*` rows, to edit by hand.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' summary(fit)
#' print(fit, digits = 2)
#' toLatex(fit, labels = c(age = "Age", y = "Score", w = "Drug"))
#' cat(format(summary(fit), "csv"))
#' @export
summary.sigtest <- function(object, digits = NULL, ..., labels = NULL) {
  if (any(c("alpha", "level", "conf.level") %in% ...names())) {
    refuse("The table uses the alpha of the fit. For other intervals use confint() or tidy().")
  }
  check_digits(digits)
  tables <- object$tables
  if (!is.null(digits) || !is.null(labels)) {
    tables <- ask_python(
      "summary",
      fit = fit_state(object), digits = as.integer(c(digits, 3)[1]), labels = pack_labels(labels)
    )
  }
  structure(tables, class = "summary.sigtest")
}

pack_labels <- function(labels) {
  if (length(labels) && !(rlang::is_named(labels) && all(vapply(labels, is_string, TRUE)))) {
    refuse("labels must be text with a name for each entry, as in c(age = \"Age (years)\").")
  }
  if (length(labels)) lapply(labels, enc2utf8)
}

check_digits <- function(digits) {
  if (!is.null(digits) && !(is_number(digits) && digits %in% 1:22)) {
    refuse("digits must be a whole number from 1 to 22.")
  }
}

#' @rdname summary.sigtest
#' @export
format.summary.sigtest <- function(x, type = c("text", "html", "latex", "markdown", "csv"),
                                   digits = NULL, ...) {
  text <- stored_text(x, match.arg(type), digits)
  if (is.null(text)) {
    refuse("This summary does not hold that table. Make it with summary(fit, digits = ...).")
  }
  text
}

# A fit stores each format at the default digits, and the text at a few others. One of an earlier
# release stores less.
stored_text <- function(tables, type, digits) {
  check_digits(digits)
  text <- if (is.null(digits)) tables[[type]] else if (type == "text") tables[["by_digits"]][digits]
  if (is_string(text)) text
}

#' @export
print.summary.sigtest <- function(x, digits = NULL, ...) {
  writeLines(format(x, digits = digits))
  invisible(x)
}

#' @rdname summary.sigtest
#' @export
print.sigtest <- function(x, digits = NULL, ...) {
  text <- stored_text(x$tables, "text", digits)
  writeLines(if (is.null(text)) format(summary(x, digits)) else text)
  invisible(x)
}

#' @importFrom utils toLatex
#' @export
toLatex.summary.sigtest <- function(object, digits = NULL, ...) {
  lines <- strsplit(format(object, "latex", digits), "\n", fixed = TRUE)[[1]]
  if (isTRUE(getOption("knitr.in.progress")) && !is.null(knitr::pandoc_to())) {
    knitr::knit_meta_add(list(rmarkdown::latex_dependency("booktabs")))
    # pandoc would print a comment as text.
    lines <- c("", lines[!startsWith(lines, "%")], "")
  }
  structure(lines, class = "Latex")
}

#' @rdname summary.sigtest
#' @export
toLatex.sigtest <- function(object, digits = NULL, ..., labels = NULL) {
  toLatex(summary(object, digits, labels = labels))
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
    if (is.null(table[["markdown"]]) && inherits(x, "sigtest")) table <- summary(x, digits = 3)
    if (is.null(knitr::pandoc_to()) || is.null(table[["markdown"]])) {
      return(print(table))
    }
    return(knitr::asis_output(paste0("\n", format(table, "markdown"), "\n")))
  }
  text <- paste0("\\par\\medskip\n", format(table, "latex"), "\\par\\medskip")
  if (is.null(knitr::pandoc_to())) {
    return(knitr::asis_output(text))
  }
  knitr::asis_output(block("latex", text), meta = list(rmarkdown::latex_dependency("booktabs")))
}
