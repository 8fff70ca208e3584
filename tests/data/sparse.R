# Writes the two files of sparse matrices that the tests read. Run it in this folder.
library(Matrix)
bare <- sparseMatrix(c(1, 3, 2, 4, 4), c(1, 1, 2, 2, 3), x = c(1.5, -2, 3, NA, 5))
named <- bare
dimnames(named) <- list(sample = c("s1", "s2", "s3", "s4"), gene = c("a", "b", "c"))
saveRDS(list(x = named, y = c(0.5, 1, 4, 2)), "sparse_list.rds")

outside <- bare
outside@i[1] <- 99L
tall <- bare
tall@Dim[1] <- 2000000000L
keyed <- cbind(id = c(14, 13, 12, 11), bare)
dense <- as.matrix(bare)
save(bare, named, outside, tall, keyed, dense, file = "sparse.RData")
