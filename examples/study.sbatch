#!/bin/bash
# A study as a Slurm job array. Each task takes its share of the cases from Slurm's variables.
#
#     job=$(sbatch --parsable examples/study.sbatch examples/study.toml results | cut -d';' -f1)
#     sbatch --dependency=afterany:$job --wrap "tandemq merge results"
#
# The cut drops the cluster's name, which some sites print after the job's number.
# If tasks are killed, submit the same again, with any number of tasks: only what is missing runs.

#SBATCH --job-name=tandemq
#SBATCH --array=0-3
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=01:00:00
#SBATCH --requeue

set -euo pipefail
exec tandemq sweep "${1:?give the study file}" --out "${2:?give the results folder}" --engine slurm
