#' @description
#' sigtest finds and tests subgroups in randomized trials, with p-values that allow for the search.
#' The computing is done by the Python package of the same name, which [install_sigtest()] sets up.
#' `citation("sigtest")` gives the paper.
#'
#' @section Three questions:
#' - **Does it work for some subgroup?** [sigsubgroup()] looks for the subgroup with the strongest
#'   evidence of a benefit, and tests it. In a small trial, use `evaluation = "simultaneous"`.
#'   [compare_arms()] does this for each of several arms, and [assign_arms()] learns which to give
#'   whom.
#' - **Who gains more?** [sigheterogeneity()] looks for a high and a low group, and tests that
#'   their effects differ.
#' - **What is the effect in the subgroups that I named?** [subgroup_table()] gives the table and
#'   the forest plot of a trial report, with tests of interaction.
#'
#' @section With a fit:
#' - Report it: [summary()][summary.sigtest], [plot()][plot.sigtest], [methods_text()].
#' - Get its numbers: [tidy()][tidy.sigtest], [coef()][coef.sigtest], [arms()], [in_holdout()].
#' - Apply its rule: [predict()][predict.sigtest], [gain()], [rule_profile()], [rule_sql()].
#' - Ask whether another split or sample would find it: [stability()].
#' - Confirm it in a later trial: [sample_size()], [write_sigtest()], [test_rule()].
#'
#' @section The vignette:
#' It asks all three questions of a cancer trial. R leaves vignettes out when it installs from a
#' folder. Read `r-wrapper/vignettes/sigtest.Rmd` in the checkout, or run `R CMD build r-wrapper`
#' and install the file that it makes; then `vignette("sigtest")` opens it.
"_PACKAGE"
