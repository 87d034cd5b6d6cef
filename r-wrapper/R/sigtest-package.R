#' @description
#' Start with [sigsubgroup()] or `vignette("sigtest")`. The computing is done by the Python
#' package of the same name, which [install_sigtest()] sets up.
#' @keywords internal
"_PACKAGE"
