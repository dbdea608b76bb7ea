# mice.R IN OUT IMPUTATIONS SEED: mice's imputations of a CSV, by its defaults, one under another.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mice))
data <- read.csv(args[1], na.strings = "", stringsAsFactors = TRUE)
seconds <- system.time(
  imputed <- mice(data, m = as.integer(args[3]), seed = as.integer(args[4]), printFlag = FALSE)
)[["elapsed"]]
write.csv(complete(imputed, "long"), args[2], row.names = FALSE)
cat(sprintf('{"seconds": %f}', seconds))
