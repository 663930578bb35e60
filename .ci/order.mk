# What each of .ci/jobs waits for. Make starts them in this order, so the longest come first.
SHARING := readme full extras floors twins installs sanitize benchmark site lint arm races
JOBS := $(SHARING) system mpi

.PHONY: all $(JOBS)

# Waiting ranks spin, so in a whole run the MPI tests have the machine to themselves.
all: $(SHARING)
	@.ci/jobs mpi

full arm: system
floors twins: readme
sanitize lint site benchmark: full
extras mpi: readme full

# In a whole run the short jobs wait, so that they fill the gaps at the end.
ifeq ($(MAKECMDGOALS),)
installs: full
sanitize benchmark site lint arm races: floors
endif

$(JOBS):
	@.ci/jobs $@
