# Fit grf's multi-arm forest for assignment.py, on one thread, with 500 trees and known chances.
# In the given folder, read train.csv (y, w, covariates) and test.csv (covariates), and write
# effects.csv. Print the processor seconds of fitting and predicting.
library(grf)
folder <- commandArgs(trailingOnly = TRUE)[1]
train <- as.matrix(read.csv(file.path(folder, "train.csv")))
test <- as.matrix(read.csv(file.path(folder, "test.csv")))
spent <- system.time({
  forest <- multi_arm_causal_forest(
    train[, -(1:2)], train[, 1], factor(train[, 2]),
    W.hat = rep(1 / 3, 3), num.trees = 500, num.threads = 1, seed = 1
  )
  effects <- predict(forest, test, num.threads = 1)$predictions[, , 1]
})
write.csv(effects, file.path(folder, "effects.csv"), row.names = FALSE)
cat(spent[["user.self"]] + spent[["sys.self"]])
