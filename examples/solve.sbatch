#!/bin/bash
# One long solve as a Slurm job. If it is stopped, submit the same again, and it resumes.
#
#     sbatch examples/solve.sbatch examples/million.toml million.npz

#SBATCH --job-name=tandemq
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --requeue

set -euo pipefail
# Keep the exec. Without it, SIGTERM ends this shell first, and Slurm kills the solve as it saves.
exec tandemq solve "${1:?give the model file}" --checkpoint "${2:?give the checkpoint file}"
