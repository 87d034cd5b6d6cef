library(testthat)
library(sigtest)

test_check("sigtest")
