# Fit grf's causal forest for real_trials.py, on one thread and with its default settings.
# In the given folder, read train.csv (y, w, covariates) and test.csv (covariates), and write
# effects.csv. Print the processor seconds of fitting and predicting.
library(grf)
folder <- commandArgs(trailingOnly = TRUE)[1]
train <- as.matrix(read.csv(file.path(folder, "train.csv")))
test <- as.matrix(read.csv(file.path(folder, "test.csv")))
spent <- system.time({
  forest <- causal_forest(
    train[, -(1:2), drop = FALSE], train[, 1], train[, 2],
    W.hat = mean(train[, 2]), num.threads = 1, seed = 1
  )
  effects <- predict(forest, test, num.threads = 1)$predictions
})
write.csv(data.frame(effect = effects), file.path(folder, "effects.csv"), row.names = FALSE)
cat(spent[["user.self"]] + spent[["sys.self"]])
