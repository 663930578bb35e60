# What each of .ci/jobs waits for. Make starts them in this order, so the longest come first.
SHARING := readme full floors twins extras sanitize lint site installs benchmark
JOBS := $(SHARING) system mpi

.PHONY: all $(JOBS)

# Waiting ranks spin, so in a whole run the MPI tests have the machine to themselves.
all: $(SHARING)
	@.ci/jobs mpi

full: system
floors twins: readme
sanitize lint site benchmark: full
extras mpi: readme full

$(JOBS):
	@.ci/jobs $@
