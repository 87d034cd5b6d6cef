#' Plot a fit
#'
#' Draws on the current graphics device, as an image that fills the figure.
#'
#' @param x A result of [sigsubgroup()] or [sigheterogeneity()].
#' @param kind `"effects"` for the effects with their intervals, `"tree"` for the tree with the
#'   number of rows tested at each node, `"rule"` for the rule over one or two covariates, or
#'   `"importance"` for how much each covariate matters.
#' @param variables For `"rule"`: the names of the one or two covariates. By default the most
#'   important ones.
#' @param data For `"rule"`: the rows to show. By default up to 2,000 of the fit's own.
#' @param ... Not used.
#' @return `x`, invisibly.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#'
#' plot(sigsubgroup(y ~ age, trial, treatment = "w"))
#' @export
plot.sigtest <- function(x, kind = "effects", variables = NULL, data = NULL, ...) {
  picture <- ask_python(
    "plot",
    fit = fit_state(x), kind = kind, variables = if (!is.null(variables)) as.list(variables),
    data = pack_covariates(x, data, "data"), size = as.list(graphics::par("fin"))
  )
  # Rows of RGBA bytes, read as integers, are R's native raster.
  pixels <- readBin(picture$bytes, "integer", picture$width * picture$height, endian = "little")
  image <- structure(pixels, dim = c(picture$height, picture$width), class = "nativeRaster")

  before <- graphics::par(mar = c(0, 0, 0, 0))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(
    c(0, picture$width), c(0, picture$height),
    xaxs = "i", yaxs = "i", asp = 1
  )
  graphics::rasterImage(image, 0, 0, picture$width, picture$height)
  invisible(x)
}
