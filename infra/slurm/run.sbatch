#!/usr/bin/env bash
# The coordinator as a job of its own, which submits the workers' jobs. With eegflow on the PATH:
#   sbatch infra/slurm/run.sbatch SOURCE WORKSPACE infra/slurm/eegflow.toml
# If it runs out of time, submit it again: it goes on from the last commit.
#SBATCH --job-name=eegflow-run
#SBATCH --output=eegflow-run-%j.log
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=24:00:00
set -euo pipefail

usage="give SOURCE WORKSPACE CONFIG.toml"
exec eegflow run "${1:?$usage}" "${2:?$usage}" --config "${3:?$usage}"
